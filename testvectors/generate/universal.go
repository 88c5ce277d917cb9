package main

import (
	"bytes"
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/fednode/fednode/internal/testdoc"
)

// A umVector is one evaluation of a Universal Manifest. Its methods return changed copies.
type umVector struct {
	Name           string `json:"name"`
	Receipt        doc    `json:"receipt"`
	Entities       doc    `json:"entities,omitempty"`
	Attributes     doc    `json:"attributes,omitempty"`
	Context        doc    `json:"context"`
	Documents      doc    `json:"documents,omitempty"`
	Statuses       doc    `json:"statuses,omitempty"`
	DecryptionKeys []doc  `json:"decryption_keys,omitempty"`
	Manifest       string `json:"manifest,omitempty"`
	ManifestBase64 []byte `json:"manifest_base64,omitempty"`
}

func universalVectors() []umVector {
	return slices.Concat(
		section("v0.3", previousVersion()),
		section("structure", structures()),
		section("signature", signatures()),
		section("keys", resolutions()),
		section("freshness", lifetimes()),
		section("status", statusChecks()),
		section("projection", projections()),
		section("consent", consents()),
		section("encryption", encryptions()),
		section("tiers", tiers()),
		section("chain", claimChains()),
		section("JWT", jwtCredentials()),
		section("Data Integrity", integrityCredentials()),
		section("presentation", presentations()),
		section("SD-JWT", disclosures()),
		section("sd-jwt-kb", keyBindings()),
		section("reciprocal-control", reciprocalBindings()),
		section("did-auth", challenges()),
		section("cross-DID", crossBindings()),
		section("category", categories()),
		section("liveness", livenesses()),
		section("WebAuthn", assertions()),
		section("assurance", assurances()),
		section("unlock window", windows()),
		section("device", devices()),
		section("delegation", delegations()),
		section("actor", actors()),
		section("copied", copies()),
	)
}

func section(title string, vectors []umVector) []umVector {
	for i := range vectors {
		vectors[i].Name = title + ": " + vectors[i].Name
	}
	return vectors
}

// encodeLines gives each vector one line, since indentation would double the file.
func encodeLines(vectors []umVector) []byte {
	var lines [][]byte
	for _, v := range vectors {
		lines = append(lines, must(json.Marshal(v)))
	}
	return fmt.Appendf(nil, "{\"now\":%q,\"vectors\":[\n%s\n]}\n", at(0), bytes.Join(lines, []byte(",\n")))
}

// shown presents m as it stands. A facet that must be processed must give its entity.
func shown(name string, m doc, receipt ...doc) umVector {
	v := umVector{Name: name, Receipt: merged(receipt...), Entities: doc{}, Context: doc{}, Manifest: string(m.JCS())}
	facets, _ := v.Receipt["facetStatuses"].([]doc)
	for _, f := range facets {
		if f["status"] == "processed" {
			v.Entities[f.Text("facetId")] = entityOf(f.Text("facetId"))
		}
	}
	return v
}

// byHolder presents m with the holder's signature.
func byHolder(name string, m doc, receipt ...doc) umVector {
	return shown(name, holder.signs(m), receipt...)
}

func (v umVector) given(member string, value any) umVector {
	v.Context = v.Context.With(member, value)
	return v
}

// listing sets a member of the context that is a list.
func (v umVector) listing(member string, items ...string) umVector {
	return v.given(member, items)
}

func (v umVector) challenged() umVector {
	return v.given("verifierChallenge", challenge).given("verifierAudience", venue)
}

func (v umVector) serving(documents ...doc) umVector {
	for _, document := range documents {
		v = v.servingAt(document.Text("id"), document)
	}
	return v
}

func (v umVector) servingAt(id string, document any) umVector {
	v.Documents = merged(v.Documents, doc{id: document})
	return v
}

func (v umVector) knowing(id, status string) umVector {
	v.Statuses = merged(v.Statuses, doc{id: status})
	return v
}

func (v umVector) withKeys(keys ...doc) umVector {
	v.DecryptionKeys = keys
	return v
}

// attesting states what issuers have signed of the first claims.
func (v umVector) attesting(attributes ...doc) umVector {
	v.Attributes = doc{}
	for i, each := range attributes {
		v.Attributes[fmt.Sprintf("claims[%d]", i)] = each
	}
	return v
}

func merged(docs ...doc) doc {
	all := doc{}
	for _, each := range docs {
		maps.Copy(all, each)
	}
	return all
}

func at(offset time.Duration) string { return testdoc.At(offset) }

const (
	manifestID = "urn:uuid:7c1d5a0e-3b52-4f86-9a47-d20e6b1f8c35"
	otherID    = "urn:uuid:e94b07f2-6a1c-4d38-b5e0-41c7a98d2f63"
	venue      = "https://venue.example"
	challenge  = "nonce-1"
)

// envelope is the least that a manifest has before it is signed.
var envelope = doc{
	"@context": []string{"https://universalmanifest.net/ns/v0.4"}, "@id": manifestID, "@type": []string{"um:Manifest"},
	"manifestVersion": "0.4", "subject": holder.id, "issuedAt": at(-time.Hour), "expiresAt": at(time.Hour),
}

// The parts of an expected receipt.
var (
	accepted = doc{"outcome": "accepted"}
	warned   = doc{"outcome": "accepted-with-warnings"}
	partial  = doc{"outcome": "accepted-partial"}
	// misshapen is rejected on arrival.
	misshapen = unread("invalid")
)

// because is the reason with this code, or that there is none.
func because(code string) doc {
	if code == "" {
		return doc{"reason": nil}
	}
	return doc{"reason": "um:reason:" + code}
}

func rejected(code string) doc { return because(code).With("outcome", "rejected") }

func unread(code string) doc {
	return merged(rejected("structure:"+code), doc{"signatureCheck": "not-evaluated", "freshnessCheck": "not-evaluated"})
}

func warning(code string) doc { return doc{"warnings": []doc{{"code": "um:reason:" + code}}} }

// entry is one item of a receipt's list of statuses.
func entry(status, code string) doc { return because(code).With("status", status) }

func listed(member string, entries ...doc) doc { return doc{member: entries} }
