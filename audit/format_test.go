package audit_test

import (
	"path/filepath"
	"testing"

	"github.com/fednode/fednode/audit"
	"github.com/fednode/fednode/audit/watch"
	"github.com/fednode/fednode/client"
	"github.com/fednode/fednode/internal/testdoc"
	"github.com/fednode/fednode/internal/testnode"
)

// TestFormat3Opens checks that this version still opens the files that users have. The
// archive is a data folder after [eventful], with keys made for it alone, and
// the state files of its audit and of a watch of urn:a. It is never to be
// regenerated.
func TestFormat3Opens(t *testing.T) {
	t.Parallel()
	dir := testnode.Unpack(t, "testdata/format3.zip")
	n, next := testnode.StartIn(t, filepath.Join(dir, "data")), testdoc.NewKey("next")
	size := n.Size()
	for code, doc := range map[string]testdoc.Doc{
		"key_revoked":    testdoc.Manifest("urn:b", b),
		"stale_manifest": testdoc.Recoverable("urn:a", recovery, next, testdoc.RecoveryLink(recovery)(a, next, 0)),
	} {
		if r := n.Put(doc.JCS()); r.Code() != code {
			t.Errorf("got %s, want %s", r.Body, code)
		}
	}
	if r := n.Revoke(testdoc.Revocation("urn:a", a, recovery)); r.Code() != "" || n.Size() != size {
		t.Errorf("a second revocation got %s", r.Body)
	}
	n.Publish(testdoc.Recoverable("urn:a", recovery, next, testdoc.Link(c, next, 2)))

	r := must(audit.Run(t.Context(), audit.Config{URL: n.URL, VKey: n.Info().VKey, StateFile: filepath.Join(dir, "audit.state")}))
	if r.Findings != nil || r.From != size || r.Manifests != 7 {
		t.Errorf("the audit: %+v", r)
	}
	var alerts []watch.Alert
	err := watch.Run(t.Context(), watch.Config{
		Nodes:    []watch.Node{{Name: "node", Reader: must(client.New(client.Config{URL: n.URL}))}},
		Prefixes: []string{"urn:a"}, Once: true, Now: n.Now,
		StateFile: filepath.Join(dir, "watch.state"), Report: func(a watch.Alert) error { alerts = append(alerts, a); return nil },
	})
	if err != nil || len(alerts) != 1 || alerts[0].KeyID != next.ID {
		t.Errorf("the watch: %+v, %v", alerts, err)
	}
}

func TestLogsFromBeforeLookupsPass(t *testing.T) {
	t.Parallel()
	for _, archive := range []string{"../registry/node/testdata/format1.zip", "../peers/testdata/format2.zip"} {
		dir, untouched := testnode.Unpack(t, archive), testnode.Unpack(t, archive)
		n := testnode.StartIn(t, dir)
		before := must(audit.Run(t.Context(), audit.Config{Dir: untouched, VKey: n.Info().VKey}))
		after := must(audit.Run(t.Context(), audit.Config{URL: n.URL, VKey: n.Info().VKey}))
		if findings(before)+findings(after) != "" || before.Roots != 0 || after.Roots != 1 || after.Manifests != before.Manifests {
			t.Errorf("%s: %+v, and upgraded %+v", archive, before, after)
		}
	}
}
