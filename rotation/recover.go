package rotation

import (
	"crypto/ed25519"
	"slices"

	"github.com/fednode/fednode/internal/refusal"
	"github.com/fednode/fednode/internal/syntax"
)

func (x index) isNewRecovery(l Link) bool {
	return l.recovery != nil && x.byID[l.to.ID].Link != l.Digest()
}

// newRecovery returns the position of the last recovery link of c that is not
// in the history. It ignores the links that lead up to the pinned key.
func (x index) newRecovery(c Chain, pinned Key) (link int, ok bool) {
	for i, l := range slices.Backward(c.links) {
		if l.to.Equal(pinned) {
			break
		}
		if x.isNewRecovery(l) {
			return i, true
		}
	}
	return 0, false
}

// vouchedFrom returns the position of the earliest key from which an unbroken
// run of signatures leads to the key at position at. A recovery link that was
// never accepted breaks the run, because a thief could use one to insert any
// key into the past.
func (x index) vouchedFrom(c Chain, at int) int {
	for at > 0 && !x.isNewRecovery(c.links[at-1]) {
		at--
	}
	return at
}

// lastKnown returns the position of the last key of c, up to position limit,
// that is in the history.
func (x index) lastKnown(c Chain, limit int) (at int, ok bool) {
	for at, key := range slices.Backward(c.keys[:limit+1]) {
		r, seen := x.byID[key.ID]
		switch {
		case !seen:
		case key.Public != nil && key.Equal(r.Key):
			return at, true
		case key.Public == nil && (c.links[0].recovery != nil || c.links[0].SignedBy(r.Key.Public)):
			return at, true
		}
	}
	return 0, false
}

// recover applies a recovery: c replaces everything in h after the last key
// that they share. Nothing that a thief may have added to h can block it,
// whether dates, key IDs or a different version of the old links.
func (h History) recover(known index, c Chain, link int, recovery ed25519.PublicKey) (History, error) {
	start, ok := known.lastKnown(c, link)
	if !ok {
		return nil, refusal.RotationRequired.Errorf(
			"rotation_events[%d]: the recovery starts from key %.80q, which is not in this authority's history", link, c.keys[link].ID)
	}
	if err := known.checkRecovery(c, start, link, recovery); err != nil {
		return nil, err
	}
	for i := link; i < len(c.links); i++ {
		if key := c.links[i].to; known.used[string(key.Public)] {
			return nil, refusal.KeyReused.Errorf("rotation_events[%d]: this authority has used the key of %.80q before", i, key.ID)
		}
	}

	// Drop the keys that came after the starting point, except those in c. Also
	// drop any other key that has the ID of a key in c.
	dropped := h.after(known.byID[c.keys[start].ID])
	for _, key := range c.keys {
		dropped[key.ID] = key.Public != nil && !key.Equal(known.byID[key.ID].Key)
	}
	added := h.revokeWhere(func(r Record) bool { return dropped[r.Key.ID] })
	for i, r := range c.records(recovery) {
		old, seen := known.byID[r.Key.ID]
		isOld := seen && (r.Key.Public == nil || r.Key.Equal(old.Key))
		if isOld && (i == 0 || r.Link == old.Link) {
			continue
		}
		r.Revoked = known.revoked[string(r.Key.Public)]
		if isOld {
			r.Revocation = old.Revocation
		}
		added = append(added, r)
	}
	return added, nil
}

// checkRecovery checks the recovery links after position start, of which link
// is the last.
func (x index) checkRecovery(c Chain, start, link int, recovery ed25519.PublicKey) error {
	for i := start; i < len(c.links); i++ {
		switch signer := c.links[i].recovery; {
		case signer == nil:
		case recovery == nil:
			return refusal.RotationRequired.Errorf("rotation_events[%d].recovery_key: this authority has named no recovery key", i)
		case !signer.Equal(recovery):
			return refusal.RotationRequired.Errorf("rotation_events[%d].recovery_key: is not the one that this authority has named", i)
		}
	}
	// The later of two recoveries wins, in whichever order a node receives them.
	latest := Record{Since: c.links[link].at}
	for _, r := range x.byID {
		if r.Recovered && r.Since.After(latest.Since) {
			latest = r
		}
	}
	if latest.Recovered {
		return refusal.StaleManifest.Errorf("rotation_events[%d].rotated_at: is before the recovery of %s", link, syntax.FormatTime(latest.Since))
	}
	return nil
}

// after returns the IDs of the keys that came after start: those that were
// recorded after it, and those whose link has a later date.
func (h History) after(start Record) map[string]bool {
	first := slices.IndexFunc(h, func(r Record) bool { return r.Key.Equal(start.Key) })
	ids := map[string]bool{}
	for i, r := range h {
		ids[r.Key.ID] = i > first || r.Link != (Record{}).Link && r.Since.After(start.Since)
	}
	return ids
}
