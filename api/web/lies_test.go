//go:build browser

package web_test

import (
	"fmt"
	"maps"
	"testing"

	"github.com/fednode/fednode/internal/testdoc"
	"github.com/fednode/fednode/internal/testnode"
	"github.com/fednode/fednode/internal/wire"
)

func TestTamperedReplies(t *testing.T) {
	n := story(t)
	p := newProxy(t, n.URL)
	b := open(t, p.URL, "")
	instead := func(path string) func([]byte) []byte { return func([]byte) []byte { return n.Get(path).Body } }
	set := func(members testdoc.Doc) func([]byte) []byte {
		return editJSON(func(reply map[string]any) { maps.Copy(reply, members) })
	}
	for _, c := range []struct {
		name, view, path string
		edit             func([]byte) []byte
		check, code      string
	}{
		{"checkpoint", "#/log", wire.PathCheckpoint, spoilSignature, "checkpoint", "checkpoint_invalid"},
		{"checkpoint's root", "#/witnesses", wire.PathCheckpoint, spoilLine(2), "checkpoint", "checkpoint_invalid"},
		{"bundle", "#/log", wire.PathTile, replace("shop.", "chop."), "entries", "inclusion_invalid"},
		{"entry's path", "#/log/2", wire.PathLogProof, spoilPath, "inclusion", "inclusion_invalid"},
		{"another entry's proof", "#/log/2", wire.PathLogProof, instead(wire.PathLogProof + "0"), "form", "bad_reply"},
		{"entry's document", "#/log/2", wire.PathDocument, replace("billing", "bilking"), "leaf", "leaf_mismatch"},
		{"root's checkpoint", entity(acme), wire.PathLookup, inMember("proof", spoilSignature), "checkpoint", "checkpoint_invalid"},
		{"root's path", entity(acme), wire.PathLookup, inMember("proof", spoilPath), "root", "inclusion_invalid"},
		{"manifest's path", entity(acme), wire.PathLookup, inMember("document_proof", spoilPath), "inclusion", "inclusion_invalid"},
		{"no proof of the manifest", entity(acme), wire.PathLookup, set(testdoc.Doc{"document_proof": ""}), "inclusion", "malformed_proof"},
		{"another manifest's proof", entity(acme), wire.PathLookup, inMember("document_proof", instead(wire.PathLogProof+"2")),
			"leaf", "leaf_mismatch"},
		{"manifest", entity(acme), wire.PathLookup, replace(k2.Text(), k0.Text()), "lookup", "lookup_invalid"},
		{"siblings", entity(acme), wire.PathLookup, set(testdoc.Doc{"siblings": []string{}}), "lookup", "lookup_invalid"},
		{"false absence", entity(stolen), wire.PathLookup, set(testdoc.Doc{"leaf": nil, "document": nil}), "lookup", "lookup_invalid"},
		{"member named __proto__", entity(acme), wire.PathLookup, replace(`"document":{`, `"document":{"__proto__":{},`),
			"lookup", "lookup_invalid"},
		{"duplicate name", entity(acme), wire.PathLookup, replace(`"document":{`, `"document":{"key_id":"x",`), "", "malformed_json"},
	} {
		t.Log(c.name)
		undo := p.edit(c.path, c.edit)
		b.visit(c.view)
		b.wantRefusal(c.check, c.code)
		undo()
	}
	b.visit(entity(acme))
	b.wantVerdict("valid")

	p.edit(wire.PathHistory, replace("stolen", "lost"))
	b.visit(entity(stolen))
	b.wantVerdict("not_verified", "history")
	b.wantSteps("first", "failed")

	p.edit(wire.PathHistory, editJSON(func(reply map[string]any) { reply["events"] = reply["events"].([]any)[:2] }))
	b.visit(entity(acme))
	b.wantVerdict("not_verified", "history")
	b.wantSteps("first", "rotation", "failed")
}

// newLiar starts a node that logs what it is told to, and lists no disputes.
func newLiar(t *testing.T) *testnode.Liar {
	liar := testnode.NewLiar(t)
	liar.Edit(wire.PathConflicts, func([]byte) []byte { return []byte(`{"conflicts":[],"next":null}`) })
	return liar
}

// lie starts a node that has logged these manifests and a root.
func lie(t *testing.T, manifests ...testdoc.Doc) (*testnode.Liar, *proxy) {
	liar := newLiar(t)
	for _, m := range manifests {
		liar.Publish(m)
	}
	return liar, serveLies(t, liar)
}

// serveLies logs a root, and serves the explorer for a liar whose history leaves out the roots.
func serveLies(t *testing.T, liar *testnode.Liar) *proxy {
	liar.LogRoot()
	liar.Edit(wire.PathHistory, editJSON(func(reply map[string]any) {
		var events []any
		for _, e := range reply["events"].([]any) {
			if e.(map[string]any)["document"] != nil {
				events = append(events, e)
			}
		}
		reply["events"] = events
	}))
	return newProxy(t, liar.URL)
}

func TestLoggedForgeries(t *testing.T) {
	for name, c := range map[string]struct {
		manifest    testdoc.Doc
		check, code string
	}{
		"signed by another key": {testdoc.Draft(acme, k0).Signed(k1), "signature", "signature_invalid"},
		"chain to another key":  {testdoc.Manifest(acme, k2, testdoc.Link(k0, k1, 0)), "chain", "rotation_invalid"},
		"logged after expiry":   {testdoc.Draft(acme, k0).With("expires_at", testdoc.At(0)).Signed(k0), "leaf", "expired"},
	} {
		t.Run(name, func(t *testing.T) {
			_, p := lie(t, c.manifest)
			open(t, p.URL, entity(acme)).wantRefusal(c.check, c.code)
		})
	}
}

func TestLoggedTakeovers(t *testing.T) {
	recovery := testdoc.RecoveryLink(rescue)(k0, k1, 0)
	owned := testdoc.Recoverable(acme, rescue, k2, recovery, testdoc.Link(k1, k2, 1))
	for name, takeover := range map[string]testdoc.Doc{
		"no link":              testdoc.Recoverable(acme, rescue, thief),
		"a borrowed id":        testdoc.Recoverable(acme, rescue, thief, testdoc.Link(k0.Named(k2.ID), thief, 2)),
		"its own recovery key": testdoc.Recoverable(acme, rescue, thief, testdoc.RecoveryLink(thief)(k2, thief, 2)),
		"an old recovery":      testdoc.Recoverable(acme, rescue, thief, recovery, testdoc.Link(k1, thief, 2)),
		"a new recovery key":   testdoc.Recoverable(acme, thief, k2),
		"another authority":    testdoc.Version(nobody, thief, 0, acme),
	} {
		t.Run(name, func(t *testing.T) {
			_, p := lie(t, owned, takeover)
			b := open(t, p.URL, entity(acme))
			b.wantVerdict("not_verified", "history")
			b.wantSteps("first", "failed")
		})
	}
}

func TestTheHistoryMustLeadToTheAnswer(t *testing.T) {
	owned, revocation := testdoc.Recoverable(acme, rescue, k2), testdoc.Revocation(acme, k2, k2)
	for name, c := range map[string]struct {
		log      func(*testnode.Liar)
		shown    []int
		more     bool
		verdicts []string
	}{
		"a takeover left out": {func(l *testnode.Liar) {
			l.Publish(testdoc.Manifest(acme, thief))
			l.Log(testnode.Leaf("manifest.published", acme, owned), owned)
		}, []int{0, 2}, false, []string{"not_verified", "history"}},
		"a takeover put off": {func(l *testnode.Liar) {
			l.Publish(testdoc.Manifest(acme, thief))
		}, []int{0}, true, []string{"valid", "unfinished"}},
		"a revocation ignored": {func(l *testnode.Liar) {
			l.Log(testnode.Leaf("key.revoked", acme, revocation), revocation)
		}, []int{0, 1}, false, []string{"not_verified", "history"}},
		"a holder hidden": {func(l *testnode.Liar) { clear(l.Index) }, []int{0}, false, []string{"not_verified", "history"}},
		"a recovery from elsewhere": {func(l *testnode.Liar) {
			l.Publish(testdoc.Recoverable(acme, thief, thief, testdoc.RecoveryLink(rescue)(k0, k1, 0), testdoc.Link(k1, thief, 2)))
		}, []int{0, 1}, false, []string{"not_verified", "history"}},
	} {
		t.Run(name, func(t *testing.T) {
			liar := newLiar(t)
			liar.Publish(owned)
			c.log(liar)
			liar.LogRoot()
			liar.Edit(wire.PathHistory, editJSON(func(reply map[string]any) {
				var events []any
				for _, i := range c.shown {
					events = append(events, reply["events"].([]any)[i])
				}
				reply["events"] = events
				if c.more {
					reply["next"] = 1
				}
			}))
			open(t, newProxy(t, liar.URL).URL, entity(acme)).wantVerdict(c.verdicts...)
		})
	}
}

func TestAThiefsAccountOfThePastSpoilsNoRecovery(t *testing.T) {
	n := testnode.Start(t)
	planted := testdoc.Recoverable(acme, rescue, k0, testdoc.Link(thief, k1, 0), testdoc.RecoveryLink(thief)(k1, k0, 1)).
		With("issued_at", testdoc.At(0)).Signed(k0)
	n.Publish(testdoc.Recoverable(acme, rescue, k0), planted, testdoc.Recoverable(acme, rescue, k1, testdoc.RecoveryLink(rescue)(k0, k1, 2)))
	b := open(t, n.URL, entity(acme))
	b.wantVerdict("valid")
	b.wantSteps("first", "renewal", "recovery")
}

func TestOldRoot(t *testing.T) {
	liar, p := lie(t, testdoc.Manifest(acme, k0))
	liar.Publish(testdoc.Manifest(acme, k1, testdoc.Link(k0, k1, 0)))
	liar.LogRoot()
	liar.AnswerFrom(1)
	b := open(t, p.URL, entity(acme))
	b.wantRefusal("current", "lookup_stale")
	b.wantText(".verdict", "2030-06-01T12:00:00", "covers 2 entries, but the log has 4")
	b.lookOver("stale")
}

func TestLogGrowsBehindAnAnswer(t *testing.T) {
	liar, p := lie(t, testdoc.Manifest(acme, k0))
	p.edit(wire.PathLookup, func(reply []byte) []byte {
		liar.Publish(testdoc.Version(acme, k0, 1))
		return reply
	})
	b := open(t, p.URL, entity(acme))
	b.wantVerdict("valid", "grown")
	b.wantText(".verdict", "first 2 entries", "now has 3 entries")
}

func TestCheckpointsMustBeConsistent(t *testing.T) {
	for size, code := range map[int]string{2: "log_shrank", 4: "log_inconsistent", 6: "log_inconsistent"} {
		t.Run(fmt.Sprint("from 4 entries to ", size), func(t *testing.T) {
			liar, p := lie(t, testdoc.Version(acme, k0, 0), testdoc.Version(acme, k0, 1), testdoc.Version(acme, k0, 2))
			b := open(t, p.URL, entity(acme))
			b.wantVerdict("valid")
			liar.Rewind(1)
			for i := range size - 2 {
				liar.Publish(testdoc.Version(acme, k0, 10+i))
			}
			liar.LogRoot()
			for _, view := range []string{entity(acme), "#/log", "#/log/0"} {
				b.visit(view)
				b.wantRefusal("consistency", code)
			}
		})
	}
}

func TestForkBehindAnAnswer(t *testing.T) {
	liar, p := lie(t, testdoc.Manifest(acme, k0))
	p.edit(wire.PathLookup, func(reply []byte) []byte {
		liar.Rewind(1)
		liar.Publish(testdoc.Version(acme, k0, 1))
		return reply
	})
	open(t, p.URL, entity(acme)).wantRefusal("consistency", "log_inconsistent")
}
