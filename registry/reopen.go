package registry

import (
	"github.com/fednode/fednode/internal/refusal"
	"github.com/fednode/fednode/registry/rules"
	"github.com/fednode/fednode/tlog/entry"
)

// maxPastEvents bounds the work of checkNotReplaced inside the write lock.
const maxPastEvents = 64

// checkNotReplaced keeps an old key from starting a retired authority anew, if the authority's
// last manifests prove that the key was replaced. A retirement does not ban such a key when it
// never signed a manifest here. Yet a peer's log may hold its manifests, and a key that was
// revoked here stays dead for publishers too.
func checkNotReplaced(state *txState, p *rules.Publication, relayed bool) error {
	m, a := p.Manifest(), state.authority
	if a == nil || !a.Retired || !relayed && !a.WasRevoked(m.Key().ID) {
		return nil
	}
	read := 0
	for event, err := range state.tx.Past(m.EntityURI()) {
		read++
		if err != nil || read > maxPastEvents {
			return err
		}
		leaf, err := storedLeaf(event)
		if err != nil {
			return err
		}
		if leaf.Type != entry.ManifestPublished {
			continue
		}
		later, err := storedManifest(event)
		if err != nil {
			return err
		}
		if p.WasReplacedIn(later) {
			return refusal.KeyRevoked.Errorf("public_key: key %.80q had been replaced when this authority was retired; start anew, with a new key", m.Key().ID)
		}
	}
	return nil
}
