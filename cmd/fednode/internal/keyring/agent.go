package keyring

import (
	"github.com/fednode/fednode/cmd/fednode/internal/failure"
	"github.com/fednode/fednode/cmd/fednode/internal/userfile"
	"github.com/fednode/fednode/gate"
	"github.com/fednode/fednode/internal/ijson"
)

// ReadAgent reads a passport or a session token, and the key that proves possession of it. The key
// is keyFile, or is found beside a passport. Without a key, the agent sends no proof of possession.
func ReadAgent(path, keyFile string) (a gate.Agent, err error) {
	if a.Credential, err = userfile.Read(path); err != nil {
		return a, err
	}
	doc, err := ijson.ParseObject(a.Credential)
	switch {
	case err != nil:
		return a, failure.InFile(path, err)
	case keyFile != "":
		a.Key, err = ReadSigner(keyFile)
	case !doc.Has("session_id") && !doc.Has("decision"):
		chain, err := gate.Inspect(a.Credential)
		if err != nil {
			return a, failure.InFile(path, err)
		}
		a.Key, _ = FindSigner("", path, chain[len(chain)-1].Holder)
	}
	return a, err
}
