package describe

import (
	"encoding/hex"
	"time"

	"github.com/fednode/fednode/client"
	"github.com/fednode/fednode/cmd/fednode/internal/output"
	"github.com/fednode/fednode/internal/ijson"
	"github.com/fednode/fednode/internal/syntax"
	"github.com/fednode/fednode/manifest"
	"github.com/fednode/fednode/tlog/entry"
	"github.com/fednode/fednode/tlog/proof"
)

// maxListed keeps a manifest with thousands of entities on one screen.
const maxListed = 10

// A Result is a manifest as every command gives it to scripts.
type Result struct {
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
	LogIndex     *uint64              `json:"log_index,omitzero"`
	LoggedAt     time.Time            `json:"logged_at,omitzero"`
	VKey         string               `json:"vkey,omitempty"`
	Proof        string               `json:"proof,omitempty"`
	Via          string               `json:"via,omitempty"`
	AcceptedAt   time.Time            `json:"accepted_at,omitzero"`
	Cosignatures []output.Cosignature `json:"cosignatures,omitempty"`
	// Withheld are the listed entities that this entry did not grant.
	Withheld []string `json:"withheld,omitempty"`
	// Current is set only once a lookup has been verified.
	Current *output.Currency `json:"current,omitzero"`
}

func ResultOf(m *manifest.Manifest) Result {
	hash := m.Hash()
	return Result{
		EntityURI: m.EntityURI(),
		KeyID:     m.Key().ID,
		PublicKey: syntax.FormatBase64URL(m.Key().Public),
		IssuedAt:  m.IssuedAt(),
		ExpiresAt: m.ExpiresAt(),
		SHA256:    hex.EncodeToString(hash[:]),
		Manifest:  m.Bytes(),
	}
}

func (r Result) WithProof(record client.Record, node client.Node) Result {
	r.LogIndex, r.LoggedAt, r.VKey, r.Proof = &record.Inclusion.Index, record.Inclusion.Entry.Time, node.VKey, string(record.Proof)
	r.Via, r.AcceptedAt = record.Inclusion.Entry.Via, record.Inclusion.Entry.AcceptedAt
	_, r.Withheld = record.Entities()
	r.Cosignatures, r.Current = output.CosignaturesOf(record.Cosignatures), output.CurrencyOf(record.Currency)
	return r
}

func listEntities(out *output.Printer, label string, entities []string) {
	for _, entity := range entities[:min(len(entities), maxListed)] {
		out.Field(label, "%s", entity)
		label = ""
	}
	if len(entities) > maxListed {
		out.Field("", "and %d more", len(entities)-maxListed)
	}
}

// Withheld names the entities that a manifest lists and does not speak for at a node.
func Withheld(out *output.Printer, withheld []string) {
	if withheld != nil {
		listEntities(out, "withheld", withheld)
		out.Field("", "(listed, but not granted by this node: held by another authority, or outside a peer's allow list)")
	}
}

// Manifest shows a manifest as a claim, before any node has granted its entities.
func Manifest(out *output.Printer, m *manifest.Manifest) { Grant(out, m, entry.Withheld{}) }

// Grant shows a manifest, and which of its entities a log's entry has granted it.
func Grant(out *output.Printer, m *manifest.Manifest, w entry.Withheld) {
	granted, withheld := w.Split(m.Entities())
	out.Field("authority", "%s", m.EntityURI())
	listEntities(out, "also for", granted[1:])
	Withheld(out, withheld)
	out.Field("key id", "%s", m.Key().ID)
	out.Field("public key", "%s", syntax.FormatBase64URL(m.Key().Public))
	if recovery := m.RecoveryKey(); recovery != nil {
		out.Field("recovery key", "%s", syntax.FormatBase64URL(recovery))
	}
	out.Field("valid", "%s to %s", output.Time(m.IssuedAt()), output.Time(m.ExpiresAt()))
}

func Proof(out *output.Printer, label string, record client.Record) {
	Inclusion(out, label, record.Inclusion)
	Cosignatures(out, record)
}

func Inclusion(out *output.Printer, label string, in proof.Inclusion) {
	out.Field(label, "entry %d of %s, at %s; proof verified", in.Index, in.Checkpoint.Origin, output.Time(in.Entry.Time))
	if in.Entry.Via != "" {
		out.Field("via", "%s; first accepted at %s", in.Entry.Via, output.Time(in.Entry.AcceptedAt))
	}
}

func Cosignatures(out *output.Printer, record client.Record) {
	for _, c := range record.Cosignatures {
		out.Field("cosigned", "by %s, at %s; verified", c.Name, output.Time(c.Time))
	}
}
