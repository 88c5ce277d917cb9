package universal_test

import (
	"bytes"
	"context"
	"crypto/ed25519"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"net/http/httptest"
	"os"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/fednode/fednode/internal/testdoc"
	"github.com/fednode/fednode/manifest/universal"
	"github.com/fednode/fednode/manifest/universal/did"
)

func TestTheLimitsHoldAtTheirEdges(t *testing.T) {
	proof := func(size int) doc {
		return doc{"@type": "membership.club", "issuer": "did:example:club", "claimProof": doc{"x": strings.Repeat("x", size-len(`{"x":""}`))}}
	}
	nested := func(levels int) json.RawMessage {
		return []byte(strings.Repeat("[", levels-1) + strings.Repeat("]", levels-1))
	}
	for name, edge := range map[string]func(over int) doc{
		"depth": func(over int) doc { return doc{"x": nested(10 + over)} },
		"array": func(over int) doc { return doc{"x": []any{make([]int, 1000+over)}} },
		"proof": func(over int) doc { return doc{"claims": []doc{proof(50<<10 + over)}} },
		"proofs": func(over int) doc {
			return doc{"claims": append(slices.Repeat([]doc{proof(50_000)}, 10), proof(12_000+over))}
		},
	} {
		signed := sign(t, draftOf(edge(0)))
		if r := evaluate(t, signed, universal.Context{}).Receipt; r.Outcome != universal.Accepted {
			t.Errorf("%s at the limit: %s", name, r.Detail)
		}
		over := decode[doc](signed)
		maps.Copy(over, edge(1))
		r := evaluate(t, encode(over), universal.Context{}).Receipt
		if r.Reason != "um:reason:structure:limit-exceeded" || r.ManifestID != over["@id"] || r.SignatureCheck != universal.NotEvaluated {
			t.Errorf("%s over the limit: %s", name, encode(r))
		}
	}
}

func TestAReceiptNamesNothingInAnEntity(t *testing.T) {
	r := evaluate(t, []byte(`{"facets":[{"entity":{"secret\"":{"a":1,"a":2}}}]}`), universal.Context{}).Receipt
	if !strings.Contains(r.Detail, `at "/facets/0/entity": duplicate`) || bytes.Contains(encode(r), []byte("secret")) {
		t.Errorf("got %s", encode(r))
	}
}

type counter struct{ lookups int }

func (c *counter) Resolve(context.Context, string) (did.Document, error) {
	c.lookups++
	return did.Document{}, errors.New("no answer")
}

func TestOneManifestCausesFewLookups(t *testing.T) {
	var claims []doc
	for i := range 200 {
		binding := doc{"mode": "reciprocal-control", "boundDid": fmt.Sprintf("did:web:%d.example", i/2), "boundDidProof": strings.Repeat("A", 86)}
		claims = append(claims, doc{"@type": "membership.club", "issuer": "did:example:club", "holderBinding": binding})
	}
	signed, keys := sign(t, draftOf(doc{"claims": claims})), new(counter)
	evaluator := universal.Evaluator{Keys: keys}
	evaluator.Evaluate(t.Context(), signed, universal.Context{Now: now, VerifierChallenge: "n"})
	if keys.lookups != 0 {
		t.Errorf("a replay caused %d lookups", keys.lookups)
	}
	r := evaluator.Evaluate(t.Context(), signed, universal.Context{Now: now}).Receipt
	if keys.lookups != 16 || r.HolderBindingStatus != universal.Failed {
		t.Errorf("%d lookups, and the binding is %s", keys.lookups, r.HolderBindingStatus)
	}
}

func TestNoContextOrProofIsFetched(t *testing.T) {
	server := httptest.NewTLSServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) { t.Errorf("%s was fetched", r.URL) }))
	defer server.Close()
	signed := sign(t, draftOf(doc{
		"@context": []string{"https://universalmanifest.net/ns/v0.4", server.URL + "/context"},
		"claims":   []doc{{"@type": "membership.club", "issuer": "did:example:club", "claimProof": server.URL + "/proof"}},
		"pointers": []doc{{"@type": "link", "target": server.URL + "/pointer"}},
	}))
	evaluator := universal.Evaluator{Keys: did.Web(server.Client().Transport)}
	r := evaluator.Evaluate(t.Context(), signed, universal.Context{Now: now}).Receipt
	if len(r.UnprocessedEntries) != 2 || r.ClaimStatuses[0].Reason != "um:reason:trust:claimproof-unresolved" {
		t.Errorf("got %s", encode(r))
	}
}

func TestAContextReadsBackWithEveryMember(t *testing.T) {
	var c universal.Context
	samples := []any{now, true, "software", 1, new(0), []string{"a"}, map[string][]string{"a": {"b"}, "c": {}}}
	for _, field := range reflect.ValueOf(&c).Elem().Fields() {
		field.Set(reflect.ValueOf(samples[slices.IndexFunc(samples, func(s any) bool { return reflect.TypeOf(s) == field.Type() })]))
	}
	if got := must(universal.ParseContext(encode(c))); !reflect.DeepEqual(got, c) {
		t.Errorf("got %+v, want %+v", got, c)
	}
	manual := string(must(os.ReadFile("../../docs/reference/universal-manifest.md")))
	for member := range decode[doc](encode(c)) {
		if !strings.Contains(manual, "`"+member+"`") {
			t.Errorf("the manual lacks %s", member)
		}
	}
	for text, want := range map[string]string{
		`{"verifierChalenge":"n"}`:      `"verifierChalenge": is not a member`,
		`{"verifierChallenge":""}`:      "verifierChallenge: is empty",
		`{"verifierChallenge":null}`:    "verifierChallenge: want a string",
		`{"intendedScope":"read"}`:      "intendedScope: want an array",
		`{"now":"2030-01-01T00:00:00"}`: "has no zone",
		`{"requiredTrustTier":4}`:       "want 0, 1, 2 or 3",
		`{"claimTypes":{"a":"b"}}`:      `claimTypes."a": want an array of strings`,
		`[]`:                            "want an object",
	} {
		if _, err := universal.ParseContext([]byte(text)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", text, err, want)
		}
	}
}

func TestTheManualListsEveryReason(t *testing.T) {
	manual := must(os.ReadFile("../../docs/reference/universal-manifest.md"))
	reasons := regexp.MustCompile(`"um:reason:(\w+:)([\w-]+)"`).FindAllSubmatch(must(os.ReadFile("reason.go")), -1)
	for _, reason := range reasons {
		if !regexp.MustCompile(fmt.Sprintf("(?m)^\\| `%s` \\|.*`%s`", reason[1], reason[2])).Match(manual) {
			t.Errorf("the manual lacks %s", reason[0])
		}
	}
	if len(reasons) < 40 {
		t.Errorf("only %d reasons were found", len(reasons))
	}
}

// The fuzzer's input is signed first, or it would never get past stage 2.
func FuzzEvaluate(f *testing.F) {
	d, other := boundClaims()
	presenting := answering()
	presenting.Others = []universal.Signer{other}
	f.Add(must(d.Sign(presenting)))
	f.Add(sign(f, must(consented("health", "{}").Seal("health", must(did.FromKey(holderKey.Public()))))))
	var vectors struct{ Vectors []struct{ Manifest string } }
	if data, err := os.ReadFile("../../testvectors/universal.json"); json.Unmarshal(data, &vectors) == nil && err == nil {
		for _, v := range vectors.Vectors {
			f.Add([]byte(v.Manifest))
		}
	}
	key := must(universal.DecryptionKey(holderKey))
	f.Fuzz(func(t *testing.T, data []byte) {
		if d, err := universal.ParseDraft(data); err == nil {
			if signed, err := d.Sign(terms()); err == nil {
				data = signed
			}
		}
		result := evaluate(t, data, universal.Context{}, key)
		r := result.Receipt
		switch {
		case r.Outcome == "" || r.FacetStatuses == nil || !json.Valid(encode(r)):
			t.Errorf("the receipt is not whole: %+v", r)
		case r.Outcome == universal.Rejected && (r.Reason == "" || result.Entities != nil || result.Attributes != nil):
			t.Errorf("a rejection has no reason, or grants something: %+v", result)
		case r.Outcome != universal.Rejected && (r.SignatureCheck != universal.Valid || r.FreshnessCheck != universal.Fresh):
			t.Errorf("it was accepted unchecked: %+v", r)
		}
	})
}

// BenchmarkEvaluate alternates each evaluation with a bare signature check of
// the same bytes, for comparison.
func BenchmarkEvaluate(b *testing.B) {
	indent := func(data []byte) []byte {
		var out bytes.Buffer
		must(0, json.Indent(&out, data, "", "  "))
		return out.Bytes()
	}
	plain, full := sign(b, universal.NewDraft("0.4", "")), sign(b, consented("profile", `{"name":"Visitor"}`, "health", `{"blood":"O"}`))
	for name, data := range map[string][]byte{
		"plain": plain, "plain-indented": indent(plain), "two-facets": full, "two-facets-indented": indent(full),
	} {
		b.Run(name, func(b *testing.B) {
			input := decode[doc](data).Without("signature").JCS()
			public, signature := testdoc.NewKey("holder").Public(), ed25519.Sign(holderKey, input)
			var evaluating, verifying time.Duration
			for b.Loop() {
				start := time.Now()
				outcome := evaluate(b, data, universal.Context{}).Receipt.Outcome
				middle := time.Now()
				if !ed25519.Verify(public, input, signature) || outcome != universal.Accepted {
					b.Fatal(outcome)
				}
				evaluating, verifying = evaluating+middle.Sub(start), verifying+time.Since(middle)
			}
			b.ReportMetric(float64(evaluating)/float64(verifying), "verifications/op")
		})
	}
}
