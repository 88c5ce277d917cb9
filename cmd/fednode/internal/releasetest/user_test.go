//go:build release

package releasetest

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/fednode/fednode/cmd/fednode/internal/child"
)

// A user runs the commands of one binary in a folder of their own. The folder is
// also their home, so it has the client's default state folder.
type user struct {
	t      *testing.T
	binary binary
	home   string
}

func newUser(t *testing.T, b binary) user { return user{t, b, t.TempDir()} }

// using returns the same user, with the same files, running another binary.
func (u user) using(b binary) user {
	u.binary = b
	return u
}

// write saves a file in the user's folder, and returns its path.
func (u user) write(name, content string) string {
	u.t.Helper()
	path := filepath.Join(u.home, name)
	check(u.t, os.WriteFile(path, []byte(content), 0o600))
	return path
}

// A commandError is a command that failed, with the error code that it printed, if any.
type commandError struct {
	error
	code string
}

func codeOf(err error) string {
	failure, _ := errors.AsType[commandError](err)
	return failure.code
}

// try runs a command with --json, and returns its standard output.
func (u user) try(args ...string) ([]byte, error) {
	ctx, cancel := context.WithTimeout(u.t.Context(), patience)
	defer cancel()
	var stderr bytes.Buffer
	cmd := exec.CommandContext(ctx, u.binary.path, slices.Concat(args, []string{"--json"})...)
	cmd.Dir, cmd.Stderr = u.home, &stderr
	cmd.Env = append(child.Environ(), "HOME="+u.home, "XDG_CONFIG_HOME="+u.home)
	stdout, err := cmd.Output()
	if err == nil {
		return stdout, nil
	}
	var failure struct {
		Code string `json:"code"`
	}
	_ = json.Unmarshal(stdout, &failure) // a command that crashes prints no code
	err = fmt.Errorf("%s fednode %s: %w\n%s%s", u.binary.name, strings.Join(args, " "), err, stdout, &stderr)
	return nil, commandError{err, failure.Code}
}

// run runs a command that must succeed.
func (u user) run(args ...string) []byte {
	u.t.Helper()
	stdout, err := u.try(args...)
	check(u.t, err)
	return stdout
}

// wantRefusal runs a command that must fail with this code.
func (u user) wantRefusal(code string, args ...string) {
	u.t.Helper()
	if stdout, err := u.try(args...); codeOf(err) != code {
		u.t.Fatalf("%s fednode %q: want the code %s, got %v%s", u.binary.name, args, code, err, stdout)
	}
}

// results runs a command that must succeed, and decodes each line that it prints.
func results[T any](u user, args ...string) (all []T) {
	u.t.Helper()
	for line := range bytes.Lines(u.run(args...)) {
		all = append(all, decode[T](u.t, line))
	}
	return all
}

// result runs a command that must succeed and print one line, and decodes that.
func result[T any](u user, args ...string) T {
	u.t.Helper()
	return decode[T](u.t, u.run(args...))
}

func decode[T any](t *testing.T, data []byte) (value T) {
	t.Helper()
	if err := json.Unmarshal(data, &value); err != nil {
		t.Fatalf("%v in %q", err, data)
	}
	return value
}
