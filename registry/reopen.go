package registry

import (
	"github.com/fednode/fednode/internal/refusal"
	"github.com/fednode/fednode/registry/rules"
	"github.com/fednode/fednode/tlog/entry"
)

// maxPastEvents bounds the work of checkNotReplaced inside the write lock.
const maxPastEvents = 64

// checkNotReplaced prevents an old key from restarting a retired authority, if the authority's last
// manifests prove that the key was replaced. A retirement does not ban such a key if it never
// signed a manifest at this node, but a peer's log may contain its manifests. The check applies to
// every relayed manifest, and to a direct publisher's if its key was revoked here.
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
			return refusal.KeyRevoked.Errorf("public_key: key %.80q had been replaced when this authority was retired; use a new key",
				m.Key().ID)
		}
	}
	return nil
}
