package universal_test

import (
	"bytes"
	"crypto"
	"crypto/ecdh"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"encoding/base64"
	"strings"
	"testing"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/santhosh-tekuri/jsonschema/v6"

	"github.com/fednode/fednode/internal/testdoc"
	"github.com/fednode/fednode/manifest/universal"
	"github.com/fednode/fednode/manifest/universal/did"
)

type doc = testdoc.Doc

const health, profile = "urn:um:facet:health", "urn:um:facet:profile"

var challenge = universal.Context{VerifierChallenge: "n-1", VerifierAudience: "https://venue.example"}

func answering() universal.Terms {
	t := terms()
	t.Challenge, t.Audience = challenge.VerifierChallenge, challenge.VerifierAudience
	return t
}

func newRecipient(curve ecdh.Curve) (*ecdh.PrivateKey, did.Key) {
	private := must(curve.GenerateKey(rand.Reader))
	return private, must(did.FromKey(private.PublicKey()))
}

// boundClaims returns a draft with a claim in each mode of holder binding, and
// the key that both need besides the holder's.
func boundClaims() (universal.Draft, universal.Signer) {
	other, issuer := must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader)), testdoc.NewKey("issuer").Private
	jwk, issuerDID := jose.JSONWebKey{Key: other.Public()}, didOf(issuer.Public())
	signer := must(jose.NewSigner(jose.SigningKey{Algorithm: jose.EdDSA, Key: issuer}, nil))
	payload := encode(doc{"iss": issuerDID, "sub": holder, "vct": "Member", "level": "gold", "cnf": doc{"jwk": jwk}})
	token := must(must(signer.Sign(payload)).CompactSerialize())
	claim := doc{"@type": "membership.club", "issuer": issuerDID, "claimProof": doc{"proofValue": token + "~"}}
	return draftOf(doc{"requiredTrustTier": 1, "claims": []doc{
		claim.With("holderBinding", doc{"mode": "reciprocal-control", "boundDid": didOf(other.Public())}),
		claim.With("holderBinding",
			doc{"mode": "sd-jwt-kb", "cnfThumbprint": base64.RawURLEncoding.EncodeToString(must(jwk.Thumbprint(crypto.SHA256)))}),
	}}), universal.Signer{Key: other}
}

func TestWhatTheHolderMakesFitsTheOfficialSchemas(t *testing.T) {
	key, recipient := newRecipient(ecdh.X25519())
	_, next := newRecipient(ecdh.P256())
	fits := func(version string, data []byte) {
		t.Helper()
		compiler := jsonschema.NewCompiler()
		compiler.AssertFormat()
		must(0, compiler.AddResource("schema.json", must(jsonschema.UnmarshalJSON(bytes.NewReader(official(t, "v"+version+"/schema.json"))))))
		if err := must(compiler.Compile("schema.json")).Validate(must(jsonschema.UnmarshalJSON(bytes.NewReader(data)))); err != nil {
			t.Errorf("%v\n%s", err, data)
		}
	}
	for _, version := range []string{"0.3", "0.4"} {
		d := must(universal.NewDraft(version, "").WithFacet("health", []byte(`{}`)))
		d = must(d.WithConsent("health", universal.Consent{Scope: []string{"read"}, Purpose: "care", GrantedAt: now, ExpiresAt: now}))
		sealed := must(d.Seal("health", recipient))
		rekeyed := func(to ...did.Key) universal.Draft {
			return must(sealed.Rekey("health", universal.Rekeying{Keys: []*ecdh.PrivateKey{key}, To: to, Reason: "yearly"}))
		}
		for _, d := range []universal.Draft{universal.NewDraft(version, ""), d, must(d.Disclose()), sealed, rekeyed(next), rekeyed()} {
			fits(version, sign(t, d))
		}
	}
	d, other := boundClaims()
	presenting := answering()
	presenting.Others, presenting.StatusRef = []universal.Signer{other}, "https://status.example/1"
	fits("0.4", must(d.Sign(presenting)))
}

func TestTheHolderMakesTheProofsOfBinding(t *testing.T) {
	d, other := boundClaims()
	if _, err := d.Sign(terms()); err == nil || !strings.Contains(err.Error(), "claims[0].holderBinding: none of the given keys") {
		t.Errorf("without the bound key: %v", err)
	}
	presenting := answering()
	presenting.Others = []universal.Signer{other}
	shown := must(d.Sign(presenting))
	result := evaluate(t, shown, challenge)
	if r := result.Receipt; r.Outcome != universal.Accepted || r.EffectiveTrustTier != 1 ||
		string(result.Attributes["claims[1]"]) != `{"level":"gold"}` {
		t.Errorf("got %s", encode(result))
	}

	// The same holder answers the next challenge from what it showed last.
	presenting.Challenge = "n-2"
	next := challenge
	next.VerifierChallenge = "n-2"
	if r := evaluate(t, must(must(universal.ParseDraft(shown)).Sign(presenting)), next).Receipt; r.Outcome != universal.Accepted {
		t.Errorf("got %s", encode(r))
	}
	if r := evaluate(t, shown, next).Receipt; r.PresentationProofStatus != universal.Failed || r.Outcome != universal.Rejected {
		t.Errorf("a replay: %s", encode(r))
	}

	renamed := terms()
	renamed.NewID = true
	if _, err := must(universal.ParseDraft(shown)).Sign(renamed); err == nil {
		t.Error("a new id kept the bound DID's proof of the old one")
	}
}

func TestADisclosureContainsNothingOfTheRest(t *testing.T) {
	window := doc{
		"@id": "w", "@type": "um:Consent", "facetRef": "secret", "scope": []string{"read", "unlock.window"}, "purpose": "care",
		"grantedAt": testdoc.At(0), "expiresAt": testdoc.At(time.Hour), "unlockWindowFacets": []string{"a", "b", "secret"},
	}
	facet := func(id string) doc {
		return doc{"@id": id, "@type": "um:Facet", "requiredAssuranceClass": "hardware-uv"}
	}
	own := window.With("@id", "c").With("facetRef", "b").With("scope", []string{"read"}).Without("unlockWindowFacets")
	d := draftOf(doc{"facets": []doc{facet("a"), facet("b"), facet("secret")}, "consents": []doc{window, own}})
	for id, want := range map[string]universal.Reason{"a": "um:reason:consent:missing", "b": "um:reason:trust:unlock-window-closed"} {
		shown := sign(t, must(d.Disclose(id)))
		got := evaluate(t, shown, universal.Context{PresentedAssuranceClass: "hardware-uv"}).Receipt.FacetStatuses[0].Reason
		if got != want || bytes.Contains(shown, []byte("secret")) {
			t.Errorf("got %s for %s", got, shown)
		}
	}
	if _, err := draftOf(doc{"facets": []doc{facet("a")}}).Disclose(""); err == nil {
		t.Error("an empty name disclosed a facet that has none")
	}

	d = consented("profile", `{"name":"Visitor"}`, "health", `{"blood":"O"}`)
	shown := must(must(d.Disclose("profile")).Sign(answering()))
	result := evaluate(t, shown, challenge)
	if bytes.Contains(shown, []byte("health")) || result.Receipt.Outcome != universal.Accepted ||
		!bytes.Contains(result.Entities[profile], []byte("Visitor")) {
		t.Errorf("got %s for %s", encode(result.Receipt), shown)
	}
	if _, err := d.Disclose("wealth"); err == nil || !strings.Contains(err.Error(), health) {
		t.Errorf("an unknown facet: %v", err)
	}
}

func TestOnlyPresentRecipientsOpenASealedFacet(t *testing.T) {
	first, firstID := newRecipient(ecdh.X25519())
	second, secondID := newRecipient(ecdh.P256())
	own, ownID := must(universal.DecryptionKey(holderKey)), must(did.FromKey(holderKey.Public()))
	opens := func(d universal.Draft, member string, want ...bool) {
		t.Helper()
		signed := sign(t, d)
		if bytes.Contains(signed, []byte("blood")) || !bytes.Contains(signed, []byte(member)) {
			t.Errorf("want %s and no plaintext in %s", member, signed)
		}
		for i, key := range []*ecdh.PrivateKey{own, first, second} {
			result := evaluate(t, signed, universal.Context{}, key)
			if bytes.Contains(result.Entities[health], []byte(`"blood":"O"`)) != want[i] || bytes.Contains(encode(result.Receipt), []byte("blood")) {
				t.Errorf("key %d: want open = %t, got %s", i, want[i], encode(result))
			}
		}
	}
	rekey := func(d universal.Draft, to ...did.Key) universal.Draft {
		return must(d.Rekey("health", universal.Rekeying{Keys: []*ecdh.PrivateKey{own}, To: to}))
	}
	sealed := must(consented("health", `{"blood":"O"}`).Seal("health", ownID, firstID))
	opens(sealed, "jwe-inline-v1", true, true, false)
	opens(rekey(sealed, ownID, secondID), `"previousKid":"`+firstID.ID, true, false, true)
	opens(rekey(sealed, ownID), `"revokedRecipientKid":"`+firstID.ID, true, false, false)
	opens(rekey(sealed), `"recipients":[]`, false, false, false)

	// A revoked recipient's old entry is of no use with the new ciphertext.
	entity := func(d doc) map[string]any { return d["facets"].([]any)[0].(map[string]any)["entity"].(map[string]any) }
	spliced := decode[doc](sign(t, rekey(sealed, ownID)))
	entity(spliced)["recipients"] = entity(decode[doc](sign(t, sealed)))["recipients"]
	opens(draftOf(spliced), firstID.ID, false, false, false)

	if _, err := sealed.Rekey("health", universal.Rekeying{Keys: []*ecdh.PrivateKey{second}}); err == nil {
		t.Error("a stranger rekeyed it")
	}
	if _, err := sealed.Seal("health", secondID); err == nil {
		t.Error("it was sealed twice")
	}
}

func TestTheHolderSignsNothingWrong(t *testing.T) {
	stranger := must(did.FromKey(testdoc.NewKey("stranger").Public()))
	rotated := terms()
	rotated.Key, rotated.Ref = testdoc.NewKey("old").Private, "did:web:holder.example#1"
	for want, d := range map[string]universal.Draft{
		"facets[0].@type: is missing":                 draftOf(doc{"facets": []doc{{"@id": "a"}}}),
		"facets[1].@id: repeats the id of an earlier": must(consented("a", "{}").WithFacet("a", []byte("{}"))),
		"facets[0].name: want a string":               draftOf(doc{"facets": []doc{{"@id": "a", "@type": "um:Facet", "name": doc{"en": "A"}}}}),
		"claimProof[0].proofValue: want a string": draftOf(doc{
			"claims": []doc{{"@type": "a", "issuer": "b", "claimProof": []doc{{"proofValue": 5}}}},
		}),
		"issuedAt: is after expiresAt":          draftOf(doc{"expiresAt": testdoc.At(-time.Hour)}),
		`manifestVersion: "0.5" is not one of`:  universal.NewDraft("0.5", ""),
		"subject: \"me\" is not an absolute":    universal.NewDraft("0.4", "me"),
		"nests 11 levels deep":                  consented("a", `{"a":[[[[[[[]]]]]]]}`),
		"so the new one needs a reference":      must(universal.ParseDraft(must(universal.NewDraft("0.4", "").Sign(rotated)))),
		"a v0.3 manifest cannot answer a chall": universal.NewDraft("0.3", ""),
	} {
		if _, err := d.Sign(answering()); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
	misnamed := terms()
	misnamed.Ref = stranger.ID
	if _, err := universal.NewDraft("0.4", "").Sign(misnamed); err == nil {
		t.Error("it signed under another's did:key")
	}
}
