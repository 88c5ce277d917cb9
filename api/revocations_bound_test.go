package api_test

import (
	"net/http"
	"strings"
	"testing"

	"github.com/fednode/fednode/internal/testdoc"
)

func TestKeysThatNeverSignedBringLittleRoomForRevocations(t *testing.T) {
	links, keys := testdoc.Chain(testdoc.Link, 1000)
	n, current, logged := start(t), keys[1000], 0
	n.Publish(testdoc.Manifest(acme, current, links...))
	revocation := func(key testdoc.Key, size int) testdoc.Doc {
		return testdoc.Revocation(acme, key, key).With("reason", strings.Repeat("x", size)).Signed(key)
	}
	for _, key := range keys[1:20] {
		doc := revocation(key, 60<<10)
		if r := n.Revoke(doc); r.Status == http.StatusOK {
			logged += len(doc.JCS())
		} else {
			wantProblem(t, r, http.StatusRequestEntityTooLarge, "too_large", "")
		}
	}
	if logged == 0 || logged > 512<<10 {
		t.Errorf("%d bytes were logged", logged)
	}
	// The limit keeps nobody from revoking.
	for _, doc := range []testdoc.Doc{revocation(keys[19], 100), revocation(current, 60<<10)} {
		if r := n.Revoke(doc); r.Status != http.StatusOK {
			t.Errorf("%d %s", r.Status, r.Body)
		}
	}
}
