package peers

import (
	"context"
	"crypto/ed25519"
	"math"
	"slices"

	"github.com/fednode/fednode/internal/syntax"
	"github.com/fednode/fednode/internal/wire"
	"github.com/fednode/fednode/manifest"
	"github.com/fednode/fednode/peers/evidence"
	"github.com/fednode/fednode/rotation"
)

// findEquivocation looks in the registry for a manifest that contradicts the refused one in e.
// If there is one, it returns evidence of the equivocation, which proves more than a refusal.
func (f *Federation) findEquivocation(ctx context.Context, e evidence.Evidence) (_ evidence.Evidence, ok bool, err error) {
	m, err := manifest.Parse([]byte(e.Document))
	if err != nil {
		return e, false, err
	}
	keys, err := f.store.Keys(ctx, m.EntityURI())
	if err != nil {
		return e, false, err
	}
	signer := divergenceKey(m, keys)
	if signer == nil {
		return e, false, nil
	}
	e.Kind, e.Signer = evidence.Equivocation, syntax.FormatBase64URL(signer)
	for from, more := uint64(0), true; more; more = from != 0 {
		page, next, err := f.store.History(ctx, math.MaxUint64, m.EntityURI(), from, wire.MaxPage)
		if err != nil {
			return e, false, err
		}
		for _, event := range page {
			if rival, err := manifest.Parse(event.Document); err == nil && mayContradict(m, rival, signer) {
				e.Rival = string(event.Document)
				if _, err := e.Verify(); err == nil {
					return e, true, nil
				}
			}
		}
		from = next
	}
	return e, false, nil
}

// divergenceKey returns the last key of m that is in the authority's known history, which is
// where m diverges from that history. It returns nil if none of the authority's keys signed for
// m.
func divergenceKey(m *manifest.Manifest, keys rotation.History) ed25519.PublicKey {
	known := map[string]ed25519.PublicKey{}
	for _, r := range keys {
		known[r.Key.ID] = r.Key.Public
	}
	if known[m.Key().ID].Equal(m.Key().Public) {
		return m.Key().Public
	}
	for _, l := range slices.Backward(m.Links()) {
		if key := known[l.From().ID]; l.SignedBy(key) {
			return key
		}
	}
	return nil
}

// mayContradict is a cheap filter that avoids signature checks on most of a history.
func mayContradict(m, rival *manifest.Manifest, signer ed25519.PublicKey) bool {
	if signer.Equal(m.Key().Public) {
		return rival.IssuedAt().Equal(m.IssuedAt())
	}
	return len(rival.Links()) > 0
}
