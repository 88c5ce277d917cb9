package evidence

import (
	"cmp"
	"crypto/ed25519"
	"crypto/sha256"
	"errors"
	"fmt"
	"math"
	"time"

	"github.com/fednode/fednode/internal/edkey"
	"github.com/fednode/fednode/internal/syntax"
	"github.com/fednode/fednode/manifest"
	"github.com/fednode/fednode/tlog/entry"
)

func (e Evidence) isUnlogged() bool { return e.VKey == "" && e.Proof == "" }

// logged checks that the log contains the document, which need not be a manifest.
func (e Evidence) logged(f *Finding) (entry.Entry, error) {
	log, err := e.log()
	if err != nil {
		return entry.Entry{}, err
	}
	in, err := log.Entry([]byte(e.Proof))
	if err != nil {
		return entry.Entry{}, fmt.Errorf("proof: %w", err)
	}
	var kind string
	if in.Entry.Replicates() {
		kind = in.Entry.Definition().Document
	}
	if kind == "" || in.Entry.SHA256 != sha256.Sum256([]byte(e.Document)) {
		return entry.Entry{}, fmt.Errorf("document: is not the %s that entry %d records", cmp.Or(kind, "manifest"), in.Index)
	}
	f.shows("%s logged the document as entry %d, a %s of %.200s", log.Origin(), in.Index, kind, in.Entry.Subject)
	return in.Entry, nil
}

func (e Evidence) verifyRefusal(f *Finding) error {
	if e.isUnlogged() {
		return errors.New("the document came from a node with no log, so nothing shows who offered it")
	}
	logged, err := e.logged(f)
	if err != nil {
		return err
	}
	if logged.Type != entry.ManifestPublished {
		f.leaves("that anyone did wrong: whether such an entry is accepted depends on each node's own state")
		return nil
	}
	m, err := manifest.Parse([]byte(e.Document))
	if err == nil {
		err = verifyAt(m, logged.Accepted())
	}
	switch {
	case err != nil:
		f.shows("it was not a valid manifest when it was accepted: %v", err)
	case m.EntityURI() != logged.Subject || m.Hash() != logged.SHA256:
		f.shows("the entry's subject or hash does not match the manifest")
	default:
		f.leaves("that anyone did wrong: the manifest is valid in itself, and was refused because of the refusing node's state or policy")
	}
	return nil
}

// verifyAt verifies m as of a time. It accepts any validity period, because that limit is each
// operator's choice.
func verifyAt(m *manifest.Manifest, at time.Time) error {
	_, err := m.Verify(manifest.Policy{At: at, MaxValidity: math.MaxInt64})
	return err
}

func (e Evidence) verifyEquivocation(f *Finding) error {
	if e.isUnlogged() {
		f.leaves("that any node has accepted the document")
	} else if _, err := e.logged(f); err != nil {
		return err
	}
	signer, err := edkey.ParsePublic(e.Signer)
	if err != nil {
		return fmt.Errorf("signer: %w", err)
	}
	a, err := signed("document", e.Document)
	if err != nil {
		return err
	}
	b, err := signed("rival", e.Rival)
	if err != nil {
		return err
	}
	first, second := successor(a, signer), successor(b, signer)
	switch {
	case a.EntityURI() != b.EntityURI():
		return errors.New("rival: is a manifest of another authority")
	case first != nil && second != nil && !first.Equal(second):
		f.shows("key %s handed over both to %s and to %s", e.Signer, syntax.FormatBase64URL(first), syntax.FormatBase64URL(second))
	case signer.Equal(a.Key().Public) && signer.Equal(b.Key().Public) && a.IssuedAt().Equal(b.IssuedAt()) && a.Hash() != b.Hash():
		f.shows("key %s signed two different manifests, both issued at %s", e.Signer, syntax.FormatTime(a.IssuedAt()))
	default:
		return errors.New("signer: did not sign two successors in these manifests")
	}
	f.leaves("that this key spoke for %.200s; to check that, read the URI's history at a node", a.EntityURI())
	return nil
}

// signed reads a manifest that was valid when it was issued.
func signed(member, document string) (*manifest.Manifest, error) {
	m, err := manifest.Parse([]byte(document))
	if err == nil {
		err = verifyAt(m, m.IssuedAt())
	}
	if err != nil {
		return nil, fmt.Errorf("%s: %w", member, err)
	}
	return m, nil
}

// successor returns the key to which signer rotates in m, or nil. A recovery key may sign many
// links, so its links do not count.
func successor(m *manifest.Manifest, signer ed25519.PublicKey) ed25519.PublicKey {
	for _, l := range m.Links() {
		if l.RecoveryKey() == nil && l.SignedBy(signer) {
			return l.To().Public
		}
	}
	return nil
}
