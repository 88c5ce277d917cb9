package connect

import (
	"errors"
	"io/fs"
	"os"
	"strings"

	"github.com/fednode/fednode/cmd/fednode/internal/failure"
	"github.com/fednode/fednode/cmd/fednode/internal/userfile"
	"github.com/fednode/fednode/internal/datadir"
	"github.com/fednode/fednode/internal/text"
)

func (t *Target) token() (string, error) {
	switch variable := os.Getenv("FEDNODE_TOKEN"); {
	case t.tokenFile != "":
		return ReadToken(t.tokenFile)
	case variable != "":
		return parseToken("FEDNODE_TOKEN", []byte(variable))
	case t.IsLocal():
		token, err := ReadToken(datadir.Dir(t.Data).AdminToken())
		if t.TokenOptional && (errors.Is(err, fs.ErrNotExist) || errors.Is(err, fs.ErrPermission)) {
			return "", nil
		}
		return token, err
	}
	return "", nil
}

// ReadToken reads an API token from a file.
func ReadToken(path string) (string, error) {
	data, err := userfile.Read(path)
	if err != nil {
		return "", err
	}
	return parseToken(path, data)
}

func parseToken(source string, data []byte) (string, error) {
	data, err := text.Trimmed(data)
	if err != nil || len(data) == 0 || strings.ContainsFunc(string(data), func(r rune) bool { return r <= ' ' || r > '~' }) {
		return "", failure.InFile(source, failure.WithHint(errors.New("does not contain a token, which is one word on one line"),
			"create one with: fednode token create NAME"))
	}
	return string(data), nil
}
