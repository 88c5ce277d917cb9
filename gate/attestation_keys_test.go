package gate_test

import (
	"context"
	"errors"
	"net/http"
	"testing"

	"github.com/fednode/fednode/client"
	"github.com/fednode/fednode/gate"
	"github.com/fednode/fednode/internal/refusal"
	"github.com/fednode/fednode/internal/testdoc"
	"github.com/fednode/fednode/internal/testnode"
	"github.com/fednode/fednode/manifest"
)

const attestingGate = "urn:gate"

var formerGateKey, currentGateKey, strangersKey = testdoc.NewKey("former"), testdoc.NewKey("current"), testdoc.NewKey("stranger")

func attestationBy(t *testing.T, key testdoc.Key) *gate.Attestation {
	signer := func(context.Context) (gate.Signer, error) {
		return gate.Signer{Key: key.Private, KID: attestingGate + "#" + key.ID}, nil
	}
	g := must(gate.New(gate.Config{Policy: must(gate.ParsePolicy([]byte(selfL3), "")), ID: attestingGate, Signer: signer, Now: now}))
	return must(gate.ParseAttestation(must(g.Authorize(t.Context(), must(selfIssued(nil).Request(read)))).Attestation))
}

func TestAManifestGivesTheGatesCurrentAndFormerKeys(t *testing.T) {
	doc := testdoc.Manifest(attestingGate, currentGateKey, testdoc.StigmemLink(formerGateKey, currentGateKey, 1))
	doc = doc.With("expires_at", testdoc.At(-testdoc.Day/2)).Signed(currentGateKey)
	expired := must(manifest.Parse(doc.JCS()))
	for _, key := range []testdoc.Key{formerGateKey, currentGateKey, strangersKey} {
		a := attestationBy(t, key)
		if err := a.Verify(must(a.KeysFromManifest(expired))...); (err != nil) != (key.ID == strangersKey.ID) {
			t.Errorf("key %s: got %v", key.ID, err)
		}
	}
	for name, bad := range map[string]testdoc.Doc{
		"another authority's manifest": testdoc.Manifest("urn:other", currentGateKey),
		"a forged manifest":            doc.Signed(strangersKey),
	} {
		if _, err := attestationBy(t, currentGateKey).KeysFromManifest(must(manifest.Parse(bad.JCS()))); err == nil {
			t.Errorf("%s was accepted", name)
		}
	}
}

func TestANodeGivesAGatesKeyUntilItIsRevoked(t *testing.T) {
	n := testnode.Start(t)
	c := must(client.New(client.Config{URL: n.URL, Now: n.Now}))
	expect := func(key testdoc.Key, want error) {
		t.Helper()
		a := attestationBy(t, key)
		keys, err := a.KeysFromNode(t.Context(), c)
		if err == nil {
			err = a.Verify(keys...)
		}
		if !errors.Is(err, want) {
			t.Errorf("key %s: got %v, want %v", key.ID, err, want)
		}
	}
	expect(formerGateKey, client.ErrNotFound)

	n.Publish(testdoc.Manifest(attestingGate, formerGateKey))
	rotated := testdoc.Draft(attestingGate, currentGateKey, testdoc.Link(formerGateKey, currentGateKey, 1))
	n.Publish(rotated.With("issued_at", testdoc.At(0)).Signed(currentGateKey))
	expect(formerGateKey, nil)
	expect(currentGateKey, nil)
	expect(strangersKey, refusal.SignatureInvalid)

	if reply := n.Revoke(testdoc.Revocation(attestingGate, formerGateKey, currentGateKey)); reply.Status != http.StatusOK {
		t.Fatalf("the revocation got %d", reply.Status)
	}
	expect(formerGateKey, refusal.KeyRevoked)
	expect(currentGateKey, nil)
}
