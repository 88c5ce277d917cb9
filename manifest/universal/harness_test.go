package universal_test

import (
	"crypto"
	"crypto/ecdh"
	"encoding/json"
	"testing"
	"time"

	"github.com/fednode/fednode/internal/testdoc"
	"github.com/fednode/fednode/manifest/universal"
	"github.com/fednode/fednode/manifest/universal/did"
)

var (
	now       = testdoc.Now
	holderKey = testdoc.NewKey("holder").Private
	holder    = didOf(holderKey.Public())
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func encode[T any](value T) []byte { return must(json.Marshal(value)) }

func decode[T any](data []byte) (value T) {
	must(0, json.Unmarshal(data, &value))
	return value
}

func didOf(key crypto.PublicKey) string { return did.Base(must(did.FromKey(key)).ID) }

func draftOf(doc testdoc.Doc) universal.Draft { return must(universal.ParseDraft(encode(doc))) }

// consented returns a draft of facets, given as names and entities in turn.
func consented(facets ...string) universal.Draft {
	d := universal.NewDraft("0.4", "")
	for i := 0; i < len(facets); i += 2 {
		d = must(d.WithFacet(facets[i], []byte(facets[i+1])))
		d = must(d.WithConsent(facets[i],
			universal.Consent{Scope: []string{"read"}, Purpose: "care", GrantedAt: now, ExpiresAt: now.Add(time.Hour)}))
	}
	return d
}

func terms() universal.Terms {
	return universal.Terms{Signer: universal.Signer{Key: holderKey}, Now: now}
}

func sign(t testing.TB, d universal.Draft) []byte {
	t.Helper()
	signed, err := d.Sign(terms())
	if err != nil {
		t.Fatal(err)
	}
	return signed
}

func evaluate(t testing.TB, data []byte, c universal.Context, keys ...*ecdh.PrivateKey) universal.Result {
	e := universal.Evaluator{Now: func() time.Time { return now }, DecryptionKeys: keys}
	return e.Evaluate(t.Context(), data, c)
}
