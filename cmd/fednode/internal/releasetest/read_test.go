//go:build release

package releasetest

import (
	"fmt"
	"slices"

	"github.com/fednode/fednode/internal/testwait"
)

// The output of the read commands is decoded into only the members that the release has. A new
// member therefore breaks no test, and a changed one does.

// An answer is the output of resolve: a logged manifest, or the code of a refusal.
type answer struct {
	version
	LogIndex uint64 `json:"log_index"`
	Via      string `json:"via"`
	Code     string `json:"code"`
}

// A step is one manifest in the output of history.
type step struct {
	answer
	Recovered bool        `json:"recovered"`
	Unlinked  string      `json:"unlinked"`
	Then      []amendment `json:"then"`
}

// An amendment is a revocation or a retirement in the output of history.
type amendment struct {
	Type     string `json:"type"`
	KeyID    string `json:"key_id"`
	LogIndex uint64 `json:"log_index"`
	Unlinked string `json:"unlinked"`
}

// resolve fails the test on any error but a proven "not_found" or "revoked".
func (u user) resolve(n *node, entity string) answer {
	u.t.Helper()
	stdout, err := u.try(n.public("resolve", entity)...)
	if code := codeOf(err); code == "not_found" || code == "revoked" {
		return answer{Code: code}
	}
	check(u.t, err)
	return decode[answer](u.t, stdout)
}

// history fails the test if an entry does not follow from those before it. It
// returns nil for an entity that has no history.
func (u user) history(n *node, entity string) []step {
	u.t.Helper()
	stdout, err := u.try(n.public("history", entity)...)
	if codeOf(err) == "not_found" {
		return nil
	}
	check(u.t, err)
	steps := decode[struct {
		Events []step `json:"events"`
	}](u.t, stdout).Events
	for _, s := range steps {
		if s.Unlinked != "" || slices.ContainsFunc(s.Then, func(a amendment) bool { return a.Unlinked != "" }) {
			u.t.Fatalf("the %s client finds an unlinked entry in the history of %s: %+v", u.binary.name, entity, s)
		}
	}
	return steps
}

// wantHistory checks that the history of entity has just these manifests.
func (u user) wantHistory(n *node, entity string, want ...version) {
	u.t.Helper()
	var got []version
	for _, s := range u.history(n, entity) {
		got = append(got, s.version)
	}
	if !slices.Equal(got, want) {
		u.t.Fatalf("the %s client's history of %s:\n got %+v\nwant %+v", u.binary.name, entity, got, want)
	}
}

// wantProven checks that entity resolves to want, with a proof that verifies offline.
func (u user) wantProven(n *node, entity string, want version) {
	u.t.Helper()
	saved := result[struct {
		version
		File      string `json:"file"`
		ProofFile string `json:"proof_file"`
	}](u, n.public("resolve", entity, "--save", want.SHA256+".json")...)
	verified := result[version](u, "verify", saved.File, "--proof", saved.ProofFile, "--vkey", n.VKey)
	if saved.version != want || verified != want {
		u.t.Fatalf("the %s client resolved %s to %+v and verified %+v, want %+v", u.binary.name, entity, saved.version, verified, want)
	}
}

// await waits until entity resolves to want at n.
func (n *node) await(entity string, want version) {
	n.t.Helper()
	testwait.Succeeds(n.t, func() error {
		if got := n.operator.resolve(n, entity); got.version != want {
			return fmt.Errorf("at the %s node, %s resolves to %+v, want %+v; its conflicts are %+v",
				n.operator.binary.name, entity, got, want, n.conflicts())
		}
		return nil
	})
}

// awaitRevocation waits until n has logged the revocation of the key of v.
func (n *node) awaitRevocation(v version) {
	n.t.Helper()
	revokes := func(a amendment) bool { return a.Type == "key.revoked" && a.KeyID == v.KeyID }
	testwait.Succeeds(n.t, func() error {
		if !slices.ContainsFunc(n.operator.history(n, v.Authority), func(s step) bool { return slices.ContainsFunc(s.Then, revokes) }) {
			return fmt.Errorf("the %s node has not logged the revocation of key %s; its conflicts are %+v",
				n.operator.binary.name, v.KeyID, n.conflicts())
		}
		return nil
	})
}

// A conflict is one line of the output of conflicts.
type conflict struct {
	ID       uint64 `json:"id"`
	Time     string `json:"time"`
	NodeID   string `json:"node_id"`
	Kind     string `json:"kind"`
	Code     string `json:"code"`
	Subject  string `json:"subject"`
	Resolved bool   `json:"resolved"`
}

func (n *node) conflicts() []conflict {
	n.t.Helper()
	return results[conflict](n.operator, n.public("conflicts")...)
}

// awaitConflicts waits until n has recorded this many conflicts.
func (n *node) awaitConflicts(want int) {
	n.t.Helper()
	testwait.Succeeds(n.t, func() error {
		if got := n.conflicts(); len(got) != want {
			return fmt.Errorf("the conflicts are %+v, want %d", got, want)
		}
		return nil
	})
}

// An auditReport is the output of an audit that has passed.
type auditReport struct {
	From      uint64 `json:"from"`
	To        uint64 `json:"to"`
	Unindexed int    `json:"unindexed"`
	totals
}

// totals are what an audit has counted in the whole log.
type totals struct {
	Manifests   int `json:"manifests"`
	Recoveries  int `json:"recoveries"`
	Revocations int `json:"revocations"`
	Retirements int `json:"retirements"`
	Entities    int `json:"entities"`
}

// audit replays the whole log with the node's own binary, and fails the test on a finding.
func (n *node) audit() auditReport {
	n.t.Helper()
	return result[auditReport](n.operator, "audit", n.URL, "--vkey", n.VKey, "--full")
}
