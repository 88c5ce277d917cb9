package keyhistory

import (
	"bytes"
	"crypto/ed25519"
	"slices"
	"time"

	"github.com/fednode/fednode/internal/refusal"
	"github.com/fednode/fednode/internal/syntax"
	"github.com/fednode/fednode/rotation"
)

// sharedAt returns the known key at a position of c, or nil.
func (k *Keys) sharedAt(c *Chain, at int) *key {
	wanted := c.keys[at]
	if wanted.Public != nil && !c.isRecovery(at) {
		return k.find(wanted)
	}
	// A recovery link signs only the id of the key that it starts from, so match that key by id.
	if named := k.withID(wanted.ID); named != nil && (c.isRecovery(at) || c.StartsFrom(named.Key.Public)) {
		return named
	}
	return nil
}

// lastShared returns the last key of c, up to a position, that is known, or nil.
func (k *Keys) lastShared(c *Chain, limit int) (shared *key, at int) {
	for at = limit; at >= 0; at-- {
		if shared = k.sharedAt(c, at); shared != nil {
			return shared, at
		}
	}
	return nil, 0
}

// recover accepts a chain whose last recovery link is new. It revokes every key after the last one
// that the chain shares with the history, or all keys if it shares none.
func (k *Keys) recover(c *Chain, link int, ctx Context) (rotation.History, error) {
	shared, from := k.lastShared(c, link)
	if shared == nil {
		from = slices.IndexFunc(c.links, func(l rotation.Link) bool { return l.NamesAuthority() && k.recovery.Equal(l.RecoveryKey()) })
	}
	if from < 0 {
		return nil, refusal.RotationRequired.Errorf(
			"rotation_events[%d]: the recovery starts from the unknown key %.80q, so it must name the authority and be signed by its recovery key",
			link, c.keys[link].ID)
	}
	if err := k.checkRecoveryKeys(c, from); err != nil {
		return nil, err
	}
	if err := k.checkLatest(c, link, shared, ctx.Now); err != nil {
		return nil, err
	}
	if shared == nil || from < link && shared != k.pinned {
		if err := k.checkNotPast(c, link, k.oldestDate(ctx.Issued, shared != nil)); err != nil {
			return nil, err
		}
	}
	for i := link; i < len(c.links); i++ {
		if key := c.keys[i+1]; k.isUsed(key.Public) {
			return nil, refusal.KeyReused.Errorf("rotation_events[%d]: this authority has used the key of %.80q before", i, key.ID)
		}
	}

	records := c.records(link + 1)
	records[0].Recovered, records[0].RecoveredBy = true, k.recovery
	return slices.Concat(k.drop(c, shared), k.idsBefore(c, link), records), nil
}

func (k *Keys) checkRecoveryKeys(c *Chain, from int) error {
	switch i := c.firstUnauthorized(from, func(signer ed25519.PublicKey) bool { return signer.Equal(k.recovery) }); {
	case i < 0:
		return nil
	case k.recovery == nil:
		return refusal.RotationRequired.Errorf("rotation_events[%d].recovery_key: this authority has named no recovery key", i)
	default:
		return refusal.RotationRequired.Errorf("rotation_events[%d].recovery_key: is not the one that this authority has named", i)
	}
}

// checkLatest lets the later of two recoveries win, in whichever order they arrive. If both have
// the same date, the one that builds on the other wins, or else the one with the greater key.
func (k *Keys) checkLatest(c *Chain, link int, shared *key, now time.Time) error {
	l := c.links[link]
	for _, other := range k.all {
		if !other.Recovered || other.Since.After(now.Add(maxSkew)) {
			continue
		}
		buildsOn := shared != nil && shared.chain >= other.chain
		losesTie := l.Time().Equal(other.Since) && !buildsOn && bytes.Compare(l.To().Public, other.Key.Public) < 0
		if l.Time().Before(other.Since) || losesTie {
			return refusal.StaleManifest.Errorf("rotation_events[%d].rotated_at: is not after the recovery of %s",
				link, syntax.FormatTime(other.Since))
		}
	}
	return nil
}

// checkNotPast refuses a recovery that starts from an unknown key and is older than everything
// known about the authority. The pinned key may descend from that recovery through links that have
// been dropped, so accepting it could hand the authority back to a former key.
func (k *Keys) checkNotPast(c *Chain, link int, oldest time.Time) error {
	if c.links[link].Time().After(oldest) {
		return nil
	}
	return refusal.RotationRequired.Errorf(
		"rotation_events[%d]: the recovery starts from the unknown key %.80q, and is older than the first manifest here, of %s; recover again",
		link, c.keys[link].ID, syntax.FormatTime(oldest))
}

// oldestDate returns when the first known manifest was issued, or current if no key records that.
// Later manifests do not count, because a thief could backdate one and then replay an old recovery.
// With withLinks, the dates of the known links count too.
func (k *Keys) oldestDate(current time.Time, withLinks bool) time.Time {
	oldest := current
	if first := slices.IndexFunc(k.all, func(known *key) bool { return !known.Issued.IsZero() }); first >= 0 {
		oldest = k.all[first].Issued
	}
	for _, known := range k.all {
		if withLinks && !known.Since.IsZero() && known.Since.Before(oldest) {
			oldest = known.Since
		}
	}
	return oldest
}

// drop revokes the keys after shared that are not keys of c.
func (k *Keys) drop(c *Chain, shared *key) (dropped rotation.History) {
	kept := make(map[string]bool, len(c.keys))
	for _, key := range c.keys {
		kept[string(key.Public)] = key.Public != nil
	}
	for _, known := range k.all {
		if !known.Revoked && !kept[string(known.Key.Public)] && (shared == nil || known.isLater(shared)) {
			r := known.record()
			r.Revoked = true
			dropped = append(dropped, r)
		}
	}
	return dropped
}
