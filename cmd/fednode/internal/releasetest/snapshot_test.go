//go:build release

package releasetest

import (
	"fmt"
	"maps"
	"net/http"
	"net/url"
	"slices"
	"testing"

	"github.com/fednode/fednode/internal/wire"
)

// A snapshot has a node's answers as text, by question.
type snapshot map[string]string

// A listedToken is one token in the output of token list.
type listedToken struct {
	ID      string `json:"id"`
	Name    string `json:"name"`
	Right   string `json:"right"`
	Created string `json:"created_at"`
	Revoked string `json:"revoked_at"`
}

// A listedPeer is a peer in the output of peer list, without the members that change over time.
type listedPeer struct {
	identity
	PeerID      string   `json:"peer_id"`
	Status      string   `json:"status"`
	Allow       []string `json:"allow"`
	Established string   `json:"established_at"`
}

// snapshot asks the node, with the commands of b, everything that an upgrade must not change.
func (p *populated) snapshot(b binary) snapshot {
	n := p.node
	n.t.Helper()
	u := newUser(n.t, b)
	s := snapshot{
		"node show":  describe(n.show()),
		"token list": describe(result[wire.Tokens[listedToken]](u, n.admin("token", "list")...)),
		"peer list":  describe(result[wire.Peers[listedPeer]](u, n.admin("peer", "list")...)),
		"conflicts":  describe(results[conflict](u, n.public("conflicts")...)),
		"audit":      describe(n.audit().totals),
	}
	for _, entity := range p.entities {
		s["resolve "+entity] = describe(u.resolve(n, entity))
		s["history "+entity] = describe(u.history(n, entity))
		for _, route := range []string{wire.PathManifest, wire.PathKeys} {
			status, body := n.get(route + url.PathEscape(entity))
			if status != http.StatusOK {
				body = []byte(decode[wire.Problem](n.t, body).Code) // the detail is for people, and may change
			}
			s["GET "+route+entity] = fmt.Sprintf("%d %s", status, body)
		}
	}
	return s
}

func describe[T any](value T) string { return fmt.Sprintf("%+v", value) }

func (s snapshot) wantSame(t *testing.T, before snapshot) {
	t.Helper()
	for _, question := range slices.Sorted(maps.Keys(before)) {
		if s[question] != before[question] {
			t.Errorf("the answer to %s has changed:\nbefore %s\n after %s", question, before[question], s[question])
		}
	}
}
