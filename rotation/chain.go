package rotation

import (
	"crypto/ed25519"
	"fmt"
	"slices"

	"github.com/fednode/fednode/internal/refusal"
	"github.com/fednode/fednode/internal/syntax"
)

var (
	// ErrInvalid means that a chain is wrong in itself.
	ErrInvalid error = refusal.RotationInvalid
	// ErrRequired means that a chain does not continue the known history.
	ErrRequired error = refusal.RotationRequired
	// ErrKeyReused means that a new key, or its id, was used before.
	ErrKeyReused error = refusal.KeyReused
	// ErrKeyRevoked means that a revoked key signed.
	ErrKeyRevoked error = refusal.KeyRevoked
)

// A Chain is a list of links that [Verify] has accepted, and the key that
// they end in.
type Chain struct {
	links []Link
	// links[i] leads on from keys[i], and the last key is the end.
	keys []Key
}

// Verify checks that links lead, in order and without a gap, to end. With no
// links the chain is end alone.
//
// The first link may name its signer by id only. Its signature then stays
// unchecked, as [Chain.Unchecked] reports, until a [History] supplies the key.
// A recovery link is checked under the recovery key that it names itself.
func Verify(links []Link, end Key) (Chain, error) {
	if len(links) == 0 {
		return Chain{keys: []Key{end}}, nil
	}
	keys := append(make([]Key, 0, len(links)+1), links[0].from)
	ids := map[string]bool{keys[0].ID: true}
	publics := map[string]bool{string(keys[0].Public): true}
	for i, l := range links {
		old := keys[i]
		oldID, newKey := l.spelling.names()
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
	_, newKey := links[last].spelling.names()
	switch to := links[last].to; {
	case to.ID != end.ID:
		return invalid(last, "new_key_id", "is %.80q, but key_id is %.80q", to.ID, end.ID)
	case !to.Public.Equal(end.Public):
		return invalid(last, newKey, "is not the manifest's public_key")
	}
	return nil
}

// Unchecked returns the id of the key that the first link names as its
// signer, if that signature has not been checked.
func (c Chain) Unchecked() (signerID string, ok bool) {
	if len(c.links) == 0 || c.keys[0].Public != nil || c.links[0].recovery != nil {
		return "", false
	}
	return c.keys[0].ID, true
}

// Anchor checks the first link under signer, if it is still unchecked, and
// reports whether signer made it. [History.Extend] does this when it has to;
// a caller does it sooner to keep the work outside a lock.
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
