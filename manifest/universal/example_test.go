package universal_test

import (
	"context"
	"crypto/ed25519"
	"fmt"
	"time"

	"github.com/fednode/fednode/manifest/universal"
)

func Example() {
	// The holder keeps a manifest with a facet, and a consent to its use.
	_, key, _ := ed25519.GenerateKey(nil)
	draft, _ := universal.NewDraft("0.4", "").WithFacet("profile", []byte(`{"@id":"urn:example:1","displayName":"Visitor"}`))
	draft, _ = draft.WithConsent("profile", universal.Consent{
		Scope: []string{"read"}, Purpose: "check-in", GrantedAt: time.Now(), ExpiresAt: time.Now().Add(time.Hour),
	})

	// It answers a verifier's challenge.
	shown, _ := draft.Sign(universal.Terms{Signer: universal.Signer{Key: key}, Challenge: "n-4711", Audience: "https://venue.example"})

	var evaluator universal.Evaluator
	for _, purpose := range []string{"check-in", "advertising"} {
		result := evaluator.Evaluate(context.Background(), shown, universal.Context{
			VerifierChallenge: "n-4711", VerifierAudience: "https://venue.example", IntendedPurpose: purpose,
		})
		fmt.Printf("%s, %s: %q\n", result.Receipt.Outcome, result.Receipt.FacetStatuses[0].Status, result.Entities["urn:um:facet:profile"])
	}
	// Output:
	// accepted, processed: "{\"@id\":\"urn:example:1\",\"@type\":[\"um:Entity\"],\"displayName\":\"Visitor\"}"
	// accepted-partial, consent-denied: ""
}
