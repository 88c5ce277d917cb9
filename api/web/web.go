// Package web embeds the explorer, a web page that verifies a node's answers in the browser.
//
// This package is part of the fednode server and is not meant for import by other
// programs. Its exported names stay compatible.
package web

import (
	"embed"
	"path"
)

// Policy is the Content-Security-Policy of each file.
const Policy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; " +
	"base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'; trusted-types 'none'"

//go:embed assets
var assets embed.FS

// types maps file extensions to content types. The system's MIME table is not used, because it differs between machines.
var types = map[string]string{
	".html": "text/html; charset=utf-8",
	".css":  "text/css; charset=utf-8",
	".js":   "text/javascript; charset=utf-8",
	".svg":  "image/svg+xml",
}

// File returns one of the explorer's files. The page is index.html.
func File(name string) (content []byte, contentType string, ok bool) {
	content, err := assets.ReadFile("assets/" + name)
	return content, types[path.Ext(name)], err == nil
}
