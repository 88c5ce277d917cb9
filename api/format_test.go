package api_test

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/fednode/fednode/gate"
	"github.com/fednode/fednode/internal/testnode"
	"github.com/fednode/fednode/manifest/universal/status"
)

// TestFormat4Opens checks that this version opens the files that users have. The
// archive is a data folder with keys made for it alone, a request that its gate has
// allowed, the attestation of that, and a session token. It is never to be regenerated.
func TestFormat4Opens(t *testing.T) {
	t.Parallel()
	dir, o := testnode.Unpack(t, "testdata/format4.zip"), gateOptions("L2", "")
	file := func(name string) []byte { return must(os.ReadFile(filepath.Join(dir, name))) }
	o.Dir = filepath.Join(dir, "data")
	n := testnode.StartWith(t, o)
	if got := verdict(ask(t, n, file("request.json"))); got != "nonce_replay" {
		t.Errorf("the request gets %s", got)
	}
	wantVerdict(t, n, gate.Agent{Credential: file("token.json"), Key: bearer.Private, Now: n.Now}, granted)
	wantVerdict(t, n, passportOf(n, "b", acme, key, 0), "passport_revoked")
	if _, _, err := admin(n).AttestationAnchor(t.Context(), must(gate.ParseAttestation(file("attestation.json"))).Hash); err != nil {
		t.Error(err)
	}
	if r := passesAudit(t, n); r.Anchors != 3 ||
		must(admin(n).ManifestStatus(t.Context(), manifestID, key.Public())).Statement.State() != status.Revoked {
		t.Errorf("the audit: %+v", r)
	}
}
