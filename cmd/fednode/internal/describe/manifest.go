package main

import (
	"encoding/hex"
	"time"

	"github.com/fednode/fednode/client"
	"github.com/fednode/fednode/internal/ijson"
	"github.com/fednode/fednode/internal/syntax"
	"github.com/fednode/fednode/manifest"
	"github.com/fednode/fednode/tlog/entry"
	"github.com/fednode/fednode/tlog/proof"
)

// maxListed keeps a manifest with thousands of entities on one screen.
const maxListed = 10

// A result is a manifest as every command gives it to scripts.
type result struct {
	File      string    `json:"file,omitempty"`
	KeyFile   string    `json:"key_file,omitempty"`
	ProofFile string    `json:"proof_file,omitempty"`
	EntityURI string    `json:"entity_uri"`
	KeyID     string    `json:"key_id"`
	PublicKey string    `json:"public_key"`
	IssuedAt  time.Time `json:"issued_at"`
	ExpiresAt time.Time `json:"expires_at"`
	SHA256    string    `json:"sha256"`
	Manifest  ijson.Raw `json:"manifest"`

	// The rest is set only once a proof has been verified.
	LogIndex     *uint64           `json:"log_index,omitzero"`
	LoggedAt     time.Time         `json:"logged_at,omitzero"`
	VKey         string            `json:"vkey,omitempty"`
	Proof        string            `json:"proof,omitempty"`
	Via          string            `json:"via,omitempty"`
	AcceptedAt   time.Time         `json:"accepted_at,omitzero"`
	Cosignatures []cosignatureJSON `json:"cosignatures,omitempty"`
	// Withheld are the listed entities that this entry did not grant.
	Withheld []string `json:"withheld,omitempty"`
	// Current is set only once a lookup has been verified.
	Current *currencyJSON `json:"current,omitzero"`
}

type currencyJSON struct {
	LogSize      uint64            `json:"log_size"`
	Time         time.Time         `json:"time"`
	RootIndex    uint64            `json:"root_index"`
	Cosignatures []cosignatureJSON `json:"cosignatures,omitempty"`
}

func currencyOf(c client.Currency) *currencyJSON {
	if c.Size == 0 {
		return nil
	}
	return &currencyJSON{c.Size, c.Time, c.Root.Index, cosignaturesOf(c.Cosignatures)}
}

func resultOf(m *manifest.Manifest) result {
	hash := m.Hash()
	return result{
		EntityURI: m.EntityURI(),
		KeyID:     m.Key().ID,
		PublicKey: syntax.FormatBase64URL(m.Key().Public),
		IssuedAt:  m.IssuedAt(),
		ExpiresAt: m.ExpiresAt(),
		SHA256:    hex.EncodeToString(hash[:]),
		Manifest:  m.Bytes(),
	}
}

func (r result) withProof(record client.Record, node client.Node) result {
	r.LogIndex, r.LoggedAt, r.VKey, r.Proof = &record.Inclusion.Index, record.Inclusion.Entry.Time, node.VKey, string(record.Proof)
	r.Via, r.AcceptedAt = record.Inclusion.Entry.Via, record.Inclusion.Entry.AcceptedAt
	_, r.Withheld = record.Entities()
	r.Cosignatures, r.Current = cosignaturesOf(record.Cosignatures), currencyOf(record.Currency)
	return r
}

func describeEntities(out *output, label string, entities []string) {
	for _, entity := range entities[:min(len(entities), maxListed)] {
		out.field(label, "%s", entity)
		label = ""
	}
	if len(entities) > maxListed {
		out.field("", "and %d more", len(entities)-maxListed)
	}
}

// describeWithheld names the entities that a manifest lists and does not speak for at a node.
func describeWithheld(out *output, withheld []string) {
	if withheld != nil {
		describeEntities(out, "withheld", withheld)
		out.field("", "(listed, but not granted by this node: held by another authority, or outside a peer's allow list)")
	}
}

// describeManifest shows a manifest as a claim, before any node has granted its entities.
func describeManifest(out *output, m *manifest.Manifest) { describeGrant(out, m, entry.Withheld{}) }

// describeGrant shows a manifest, and which of its entities a log's entry has granted it.
func describeGrant(out *output, m *manifest.Manifest, w entry.Withheld) {
	granted, withheld := w.Split(m.Entities())
	out.field("authority", "%s", m.EntityURI())
	describeEntities(out, "also for", granted[1:])
	describeWithheld(out, withheld)
	out.field("key id", "%s", m.Key().ID)
	out.field("public key", "%s", syntax.FormatBase64URL(m.Key().Public))
	if recovery := m.RecoveryKey(); recovery != nil {
		out.field("recovery key", "%s", syntax.FormatBase64URL(recovery))
	}
	out.field("valid", "%s to %s", when(m.IssuedAt()), when(m.ExpiresAt()))
}

func describeProof(out *output, label string, record client.Record) {
	describeInclusion(out, label, record.Inclusion)
	describeCosignatures(out, record)
}

func describeInclusion(out *output, label string, in proof.Inclusion) {
	out.field(label, "entry %d of %s, at %s; proof verified", in.Index, in.Checkpoint.Origin, when(in.Entry.Time))
	if in.Entry.Via != "" {
		out.field("via", "%s; first accepted at %s", in.Entry.Via, when(in.Entry.AcceptedAt))
	}
}

func describeCosignatures(out *output, record client.Record) {
	for _, c := range record.Cosignatures {
		out.field("cosigned", "by %s, at %s; verified", c.Name, when(c.Time))
	}
}

// An amendmentJSON is a revocation or a retirement as commands give it to scripts.
type amendmentJSON struct {
	Type      string    `json:"type"`
	EntityURI string    `json:"entity_uri"`
	KeyID     string    `json:"key_id,omitempty"`
	Reason    string    `json:"reason"`
	Document  ijson.Raw `json:"document"`
	LogIndex  uint64    `json:"log_index"`
	LoggedAt  time.Time `json:"logged_at"`
	Proof     string    `json:"proof"`
	Via       string    `json:"via,omitempty"`
	Unlinked  string    `json:"unlinked,omitempty"`
	// Successors means that a revocation asks for the key's successors to be revoked too.
	Successors bool `json:"successors,omitzero"`
}

func entryJSON(in proof.Inclusion, proofText []byte) amendmentJSON {
	e := in.Entry
	return amendmentJSON{Type: e.Type, EntityURI: e.Subject, LogIndex: in.Index, LoggedAt: e.Time, Proof: string(proofText), Via: e.Via}
}

func amendmentOf(a client.Amendment) amendmentJSON {
	j := entryJSON(a.Inclusion, a.Proof)
	if r := a.Revocation; r != nil {
		j.KeyID, j.Reason, j.Document = r.KeyID(), r.Reason(), r.Bytes()
		successors, _ := r.Successors() // the first rules ignored that member, whatever it held
		j.Successors = successors && a.Inclusion.Entry.Rules > 0
	} else {
		j.Reason, j.Document = a.Retirement.Reason, a.Retirement.Bytes()
	}
	if a.Unlinked != nil {
		j.Unlinked = a.Unlinked.Error()
	}
	return j
}
