package gate

import (
	"cmp"
	"context"
	"crypto"
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/fednode/fednode/client"
	"github.com/fednode/fednode/internal/refusal"
	"github.com/fednode/fednode/manifest"
	"github.com/fednode/fednode/registry/rules"
)

// KeysFromNode asks a node for the gate's key that the attestation names, to pass to
// [Attestation.Verify]. The list is empty if the gate has never had such a key.
//
// It fails with the code "key_revoked" if the key no longer verifies signatures, for
// example because it is revoked. The attestation's own date makes no difference, because
// whoever stole the key could have written any date.
func (a *Attestation) KeysFromNode(ctx context.Context, node *client.Client) ([]crypto.PublicKey, error) {
	answer, history, err := node.KeyHistory(ctx, a.Gate.ID)
	if history == nil {
		return nil, cmp.Or(err, answer.Err)
	}
	id := strings.TrimPrefix(a.KID, a.Gate.ID+"#")
	for _, period := range slices.Backward(rules.KeyPeriods(history)) {
		switch {
		case period.Key.ID != id:
		case period.Key.Public == nil:
			return nil, nil
		case !period.Verifies:
			return nil, refusal.KeyRevoked.Errorf("the gate's key %s is revoked, or no longer verifies signatures", id)
		default:
			return []crypto.PublicKey{period.Key.Public}, nil
		}
	}
	return nil, nil
}

// KeysFromManifest returns the current and former keys in the manifest of the gate's
// node, to pass to [Attestation.Verify]. It needs no network. The manifest must be
// correctly signed and must list the gate's id. It may have expired, so that old
// attestations can still be checked.
//
// The manifest must come from a source that you trust. It does not show whether a key
// has been revoked or was replaced by a recovery; [Attestation.KeysFromNode] checks that.
func (a *Attestation) KeysFromManifest(m *manifest.Manifest) ([]crypto.PublicKey, error) {
	if _, err := m.Verify(manifest.Policy{At: m.IssuedAt(), MaxValidity: math.MaxInt64}); err != nil {
		return nil, err
	}
	if !m.Covers(a.Gate.ID) {
		return nil, fmt.Errorf("the manifest does not list the gate %.200q", a.Gate.ID)
	}
	keys := []crypto.PublicKey{m.Key().Public}
	for _, l := range m.Links() {
		keys = append(keys, l.From().Public, l.To().Public)
	}
	return keys, nil
}
