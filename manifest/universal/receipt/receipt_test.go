package receipt_test

import (
	"crypto/ed25519"
	"crypto/sha256"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/fednode/fednode/internal/testdoc"
	"github.com/fednode/fednode/manifest/universal"
	"github.com/fednode/fednode/manifest/universal/receipt"
)

var (
	now             = testdoc.Now
	venue, impostor = receipt.EvaluatorOf(testdoc.NewKey("venue").Private), receipt.EvaluatorOf(testdoc.NewKey("impostor").Private)
	evaluator       = universal.Evaluator{Now: func() time.Time { return now }}
	errNotInTheLog  = errors.New("not in the log")
	anchorOf        = func(hash [sha256.Size]byte) (receipt.Anchor, error) {
		return receipt.Anchor{LogID: "log", InclusionProof: fmt.Sprintf("%x", hash), AnchoredAt: now}, nil
	}
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func docOf(data []byte) (doc testdoc.Doc) {
	must(0, json.Unmarshal(data, &doc))
	return doc
}

func entry(t *testing.T) receipt.Entry {
	d := must(universal.NewDraft("0.4", "").WithFacet("health", []byte("{}")))
	manifest := must(d.Sign(universal.Terms{Signer: universal.Signer{Key: testdoc.NewKey("holder").Private}, Now: now}))
	return receipt.Entry{Receipt: evaluator.Evaluate(t.Context(), manifest, universal.Context{}).Receipt, Manifest: manifest, Anchor: anchorOf}
}

func chain(t *testing.T, by receipt.Evaluator, n int) (receipts [][]byte) {
	c := must(receipt.Open(by, "urn:chain", now))
	for range n {
		receipts = append(receipts, must(c.Append(entry(t), now)))
	}
	return receipts
}

var verifier = receipt.Verifier{Evaluator: venue.ID, CheckAnchor: func(a receipt.Anchor, hash [sha256.Size]byte) error {
	if a != must(anchorOf(hash)) {
		return errNotInTheLog
	}
	return nil
}}

func TestAReceiptIsAManifestInAChain(t *testing.T) {
	receipts := chain(t, venue, 2)
	links, err := verifier.Verify(t.Context(), receipts...)
	if err != nil || links[1].Seq != 1 || links[1].Outcome != universal.AcceptedPartial {
		t.Fatalf("got %+v, %v", links, err)
	}
	if err := evaluator.Validate(t.Context(), receipts[1]); err != nil {
		t.Errorf("as a manifest: %v", err)
	}
	first, second := docOf(receipts[0]), docOf(receipts[1])
	sum := sha256.Sum256(first.Without("signature").JCS())
	prevHash := "u" + base64.RawURLEncoding.EncodeToString(append([]byte{0x12, 0x20}, sum[:]...))
	if second["prevHash"] != prevHash || first["prevHash"] != nil {
		t.Errorf("prevHash is %v, want %s", second["prevHash"], prevHash)
	}
	want := `[{"at":"2030-06-01T12:00:00Z","eventType":"manifest-arrived"},{"at":"2030-06-01T12:00:00Z","eventType":"manifest-verified"},` +
		`{"at":"2030-06-01T12:00:00Z","eventType":"facet-consent-denied",` +
		`"reason":"um:reason:consent:missing","subjectRef":"urn:um:facet:health"}]`
	got := string(must(json.Marshal(first["events"])))
	if got != want || strings.HasPrefix(first["signature"].(map[string]any)["keyRef"].(string), venue.ID) {
		t.Errorf("got %s", receipts[0])
	}
}

func TestTheFirstBrokenLinkIsNamed(t *testing.T) {
	r, other := chain(t, venue, 3), chain(t, venue, 3)
	late := must(receipt.Open(venue, "urn:chain", now))
	misanchored := entry(t)
	misanchored.Anchor = func([sha256.Size]byte) (receipt.Anchor, error) { return anchorOf([sha256.Size]byte{}) }
	posing := impostor
	posing.ID, posing.KeyRef = venue.ID, venue.KeyRef
	for want, receipts := range map[string][][]byte{
		"link 0: seq: is 1":                          r[1:],
		"link 1: seq: is 2 after 0":                  {r[0], r[2]},
		"link 2: seq: is 1 after 1":                  {r[0], r[1], r[1]},
		"link 1: prevHash":                           {r[0], other[1], other[2]},
		"link 1: signature":                          {r[0], docOf(r[1]).With("outcome", "accepted").JCS(), r[2]},
		"link 2: receiptSignature":                   {r[0], r[1], docOf(r[2]).With("outcome", "accepted").Without("signature").JCS()},
		"link 0: signature: is missing":              {docOf(r[0]).Without("signature", "receiptSignature").JCS()},
		"link 1: line 1":                             {r[0], r[1][:100]},
		"link 0: evaluatorId":                        chain(t, impostor, 1),
		"link 0: sessionKeyAuthorization.signature":  chain(t, posing, 1),
		"link 0: sessionKeyAuthorization.chainId":    {docOf(r[0]).With("chainId", "urn:other").JCS()},
		"link 0: issuedAt: is outside":               {must(must(receipt.Open(venue, "", now)).Append(entry(t), now.Add(-time.Second)))},
		"link 0: transparencyAnchor: not in the log": {must(late.Append(misanchored, now))},
		"link 0: signature: was not made by the authorized key": {
			docOf(r[0]).With("sessionKeyAuthorization", docOf(other[0])["sessionKeyAuthorization"]).JCS(),
		},
	} {
		links, err := verifier.Verify(t.Context(), receipts...)
		if !errors.Is(err, receipt.ErrBroken) || !strings.HasPrefix(err.Error(), want) ||
			!strings.HasPrefix(want, fmt.Sprint("link ", len(links))) {
			t.Errorf("got %d links and %v, want %q", len(links), err, want)
		}
	}
	partial := verifier
	partial.Partial = true
	if links, err := partial.Verify(t.Context(), r[1:]...); len(links) != 2 {
		t.Errorf("a part of a chain: %v", err)
	}
}

func TestAReceiptThatTheEvaluatorSignedItselfVerifies(t *testing.T) {
	doc := testdoc.Doc{"@type": "um:Receipt", "outcome": "accepted", "evaluatorId": venue.ID}
	value := base64.RawURLEncoding.EncodeToString(ed25519.Sign(venue.Key, doc.JCS()))
	doc = doc.With("receiptSignature",
		testdoc.Doc{"algorithm": "Ed25519", "canonicalization": "JCS-RFC8785", "keyRef": venue.KeyRef, "value": value})
	if _, err := verifier.Verify(t.Context(), doc.JCS()); err != nil {
		t.Error(err)
	}
	if _, err := verifier.Verify(t.Context(), doc.JCS(), doc.JCS()); err == nil {
		t.Error("two that are not chained passed as a chain")
	}
}

func FuzzVerify(f *testing.F) {
	entry := receipt.Entry{Receipt: evaluator.Evaluate(f.Context(), nil, universal.Context{}).Receipt}
	sound := must(must(receipt.Open(venue, "", now)).Append(entry, now))
	f.Add(sound)
	f.Fuzz(func(t *testing.T, data []byte) {
		if links, err := verifier.Verify(t.Context(), data); err == nil && links[0].Outcome != universal.Rejected {
			t.Errorf("it took %s", data)
		}
	})
}
