package handshake

import (
	"crypto"
	"crypto/ed25519"
	"errors"
	"fmt"
	"math"
	"time"

	"github.com/fednode/fednode/internal/ijson"
	"github.com/fednode/fednode/internal/syntax"
	"github.com/fednode/fednode/manifest"
	"github.com/fednode/fednode/rotation"
	"github.com/fednode/fednode/tlog/entry"
	"github.com/fednode/fednode/tlog/proof"
)

// Self is what a node needs to present itself.
type Self struct {
	URL      string
	Manifest *manifest.Manifest
	Key      crypto.Signer
	// Proof is the manifest's inclusion proof in the log that VKey verifies.
	Proof, VKey, WitnessVKey string
	Now                      time.Time
}

// present adds the node's credentials to a message.
func (s Self) present(doc ijson.Object) (ijson.Object, error) {
	// The declaration has no scopes, so that nobody can replay it as a registration.
	declaration, err := Declare(s.Manifest.EntityURI(), s.URL, s.Key, s.Now)
	return doc.
		With("declaration", declaration).
		With("manifest", s.Manifest.Bytes()).
		With("proof", ijson.String(s.Proof)).
		With("vkey", ijson.String(s.VKey)).
		With("witness_vkey", ijson.String(s.WitnessVKey)), err
}

// Credentials are what a node has presented about itself. They are consistent with each other,
// and the node has proved possession of their key. The caller must decide whether to trust that
// key.
type Credentials struct {
	Declaration
	Succession
	VKey, WitnessVKey string
	// Entry is the manifest's entry in the log that VKey verifies.
	Entry entry.Entry
}

func openCredentials(doc ijson.Object, sender string, now time.Time) (c Credentials, err error) {
	f := &ijson.Fields{Object: doc}
	c.VKey, c.WitnessVKey = ijson.Text(f, "vkey", syntax.NonEmpty), ijson.Text(f, "witness_vkey", syntax.NonEmpty)
	proofText := ijson.Text(f, "proof", syntax.NonEmpty)
	if err := f.Err(); err != nil {
		return c, err
	}
	if c.Declaration, err = OpenDeclaration(doc.Get("declaration")); err != nil {
		return c, fmt.Errorf("declaration: %w", err)
	}
	if err := checkSignature(doc, c.Key); err != nil {
		return c, err
	}
	m, err := manifest.Parse(doc.Get("manifest"))
	if err == nil {
		c.Succession, err = NewSuccession(m, now)
	}
	switch {
	case err != nil:
		return c, fmt.Errorf("manifest: %w", err)
	case c.NodeID != sender:
		return c, errors.New("declaration.node_id: is not the sender's")
	case m.EntityURI() != sender || !m.Key().Public.Equal(c.Key):
		return c, errors.New("manifest: does not give the declared key to the declared node id")
	}
	verifier, err := proof.NewVerifier(c.VKey)
	if err != nil {
		return c, fmt.Errorf("vkey: %w", err)
	}
	in, err := verifier.Manifest([]byte(proofText), m)
	if err != nil {
		return c, fmt.Errorf("proof: %w", err)
	}
	c.Entry = in.Entry
	if in.Entry.Via != "" {
		// The logs of the sender's peers contain the manifest too, so the sender could claim one of those.
		return c, errors.New("proof: is for a replicated entry, so the log is not the sender's own")
	}
	if _, err := proof.NewQuorum(1, c.WitnessVKey); err != nil {
		return c, fmt.Errorf("witness_vkey: %w", err)
	}
	return c, nil
}

// A Succession is the verified chain of keys in a node's own manifest.
type Succession struct {
	manifest *manifest.Manifest
	chain    rotation.Chain
}

// NewSuccession verifies m as of a time. It accepts any validity period, because that is the
// choice of the other node's operator.
func NewSuccession(m *manifest.Manifest, at time.Time) (Succession, error) {
	chain, err := m.Verify(manifest.Policy{At: at, MaxValidity: math.MaxInt64})
	return Succession{m, chain}, err
}

// Manifest returns the manifest.
func (s Succession) Manifest() *manifest.Manifest { return s.manifest }

// Current returns the key that the succession ends in.
func (s Succession) Current() rotation.Key { return s.manifest.Key() }

// Continues checks that the current key is the pinned one, or chains from it.
// The id may be empty, for a key that was pinned by its fingerprint.
func (s Succession) Continues(pinnedID string, pinned ed25519.PublicKey) error {
	keys := []rotation.Key{s.Current()}
	for _, l := range s.manifest.Links() {
		keys = append(keys, l.From(), l.To())
	}
	for _, key := range keys {
		if pinnedID == "" && key.Public.Equal(pinned) {
			pinnedID = key.ID
		}
	}
	if pinnedID == "" {
		pinnedID = rotation.NewKey(pinned).ID
	}
	_, err := rotation.History{{Key: rotation.Key{ID: pinnedID, Public: pinned}}}.Extend(s.chain)
	return err
}
