package rotation

import (
	"crypto/ed25519"
	"fmt"
	"slices"

	"github.com/fednode/fednode/internal/refusal"
	"github.com/fednode/fednode/internal/syntax"
)

var (
	// ErrInvalid means that a chain is inconsistent: it has a gap, a bad
	// signature, a repeated key or links out of time order, or it ends in the
	// wrong key.
	ErrInvalid error = refusal.RotationInvalid
	// ErrRequired means that a chain does not continue the known history.
	ErrRequired error = refusal.RotationRequired
	// ErrKeyReused means that a new key, or its ID, was used before.
	ErrKeyReused error = refusal.KeyReused
	// ErrKeyRevoked means that a manifest or a link was signed by a revoked key.
	ErrKeyRevoked error = refusal.KeyRevoked
)

// A Chain is a list of links that [Verify] has accepted, and the key that
// they end in.
type Chain struct {
	links []Link
	// links[i] leads from keys[i] to keys[i+1].
	keys []Key
}

// Verify checks that links lead, in order and without a gap, to the key end.
// With no links, the chain consists of end alone.
//
// The first link may name its signer by ID only. Its signature then stays
// unchecked, as [Chain.Unchecked] reports, until a [History] supplies the key.
// A recovery link is checked against the recovery key that the link itself
// names.
func Verify(links []Link, end Key) (Chain, error) {
	if len(links) == 0 {
		return Chain{keys: []Key{end}}, nil
	}
	keys := append(make([]Key, 0, len(links)+1), links[0].from)
	ids := map[string]bool{keys[0].ID: true}
	publics := map[string]bool{string(keys[0].Public): true}
	for i, l := range links {
		old := keys[i]
		oldID, newKey := l.format.names()
		switch {
		case l.from.ID != old.ID:
			return Chain{}, invalid(i, oldID, "is %.80q, but the link before leads to %.80q", l.from.ID, old.ID)
		case l.from.Public != nil && !l.from.Public.Equal(old.Public):
			return Chain{}, invalid(i, previousPublicKey, "is not the key that the link before leads to")
		case l.recoveryErr != nil:
			return Chain{}, refusal.InvalidManifest.Errorf("rotation_events[%d].%s: %w", i, recoveryKey, l.recoveryErr)
		case l.recovery != nil && !l.SignedBy(l.recovery):
			return Chain{}, invalid(i, "signature", "was not made by the link's %s", recoveryKey)
		case l.recovery == nil && old.Public != nil && !l.SignedBy(old.Public):
			return Chain{}, invalid(i, "signature", "was not made by key %.80q", old.ID)
		case i > 0 && l.at.Before(links[i-1].at):
			return Chain{}, invalid(i, "rotated_at", "is before the previous link's %s", syntax.FormatTime(links[i-1].at))
		case ids[l.to.ID]:
			return Chain{}, invalid(i, "new_key_id", "repeats the id %.80q", l.to.ID)
		case publics[string(l.to.Public)]:
			return Chain{}, invalid(i, newKey, "repeats a key of this chain")
		}
		keys, ids[l.to.ID], publics[string(l.to.Public)] = append(keys, l.to), true, true
	}
	if err := checkEnd(links, end); err != nil {
		return Chain{}, err
	}
	return Chain{links: slices.Clone(links), keys: keys}, nil
}

func checkEnd(links []Link, end Key) error {
	last := len(links) - 1
	_, newKey := links[last].format.names()
	switch to := links[last].to; {
	case to.ID != end.ID:
		return invalid(last, "new_key_id", "is %.80q, but key_id is %.80q", to.ID, end.ID)
	case !to.Public.Equal(end.Public):
		return invalid(last, newKey, "is not the manifest's public_key")
	}
	return nil
}

// Unchecked reports whether the first link's signature is still unchecked, and
// if so returns the ID of the key that the link names as its signer.
func (c Chain) Unchecked() (signerID string, ok bool) {
	if len(c.links) == 0 || c.keys[0].Public != nil || c.links[0].recovery != nil {
		return "", false
	}
	return c.keys[0].ID, true
}

// Anchor supplies the public key that the chain starts from. It reports whether
// signer is that key, and verifies the first link with it if the link is still
// unchecked. [History.Extend] does this when it has to; call Anchor beforehand
// to keep the signature check outside a lock.
func (c Chain) Anchor(signer ed25519.PublicKey) (Chain, bool) {
	if _, unchecked := c.Unchecked(); !unchecked {
		return c, len(c.keys) > 0 && signer != nil && c.keys[0].Public.Equal(signer)
	}
	if !c.links[0].SignedBy(signer) {
		return c, false
	}
	c.keys = slices.Clone(c.keys)
	c.keys[0].Public = signer
	return c, true
}

func invalid(link int, member, format string, args ...any) error {
	return refusal.RotationInvalid.Errorf("rotation_events[%d].%s: %s", link, member, fmt.Sprintf(format, args...))
}
