// Package version says which build this is.
package version

import (
	"cmp"
	"runtime/debug"
)

// release is set by the linker, for a package.
var release string

// A Build is what the Go toolchain has recorded in the binary.
type Build struct {
	Version string `json:"version"`
	// Commit is known only to a build in a checkout. Modified means that it had changes.
	Commit   string `json:"commit,omitempty"`
	Modified bool   `json:"modified,omitzero"`
	Go       string `json:"go"`
	Platform string `json:"platform"`
}

// Read returns this build.
func Read() Build {
	info, ok := debug.ReadBuildInfo()
	if !ok {
		info = new(debug.BuildInfo)
	}
	settings := map[string]string{}
	for _, s := range info.Settings {
		settings[s.Key] = s.Value
	}
	return Build{
		Version: cmp.Or(release, info.Main.Version, "(devel)"), Commit: settings["vcs.revision"], Modified: settings["vcs.modified"] == "true",
		Go: info.GoVersion, Platform: settings["GOOS"] + "/" + settings["GOARCH"],
	}
}
