package keyhistory

import (
	"slices"
	"time"

	"github.com/fednode/fednode/internal/refusal"
	"github.com/fednode/fednode/internal/syntax"
	"github.com/fednode/fednode/rotation"
)

// Context is what a manifest is judged against, besides the keys.
type Context struct {
	// Now is the node's clock.
	Now time.Time
	// Issued is the issued_at of the authority's current manifest.
	Issued time.Time
	// Relayed means that another node has accepted the manifest. It is then not refused for ids,
	// dates or old links that differ from those recorded here. A thief may have chosen the recorded
	// ones, and the owner cannot correct a manifest that is already being replicated.
	Relayed bool
}

// Accept checks that a manifest's keys follow from the known keys, and returns the records to
// append. recovered reports that the manifest has a new link that the recovery key signed.
func (k *Keys) Accept(c *Chain, ctx Context) (added rotation.History, recovered bool, err error) {
	if err := k.checkDates(c, ctx.Now); err != nil {
		return nil, false, err
	}
	if k.pinned == nil {
		added, err = k.start(c)
		return added, false, err
	}
	end := c.end()
	if known := k.find(end); known != nil && known.Revoked || k.isBanned(end.Public) {
		return nil, false, refusal.KeyRevoked.Errorf("public_key: key %.80q is revoked", end.ID)
	}
	link := c.lastRecovery()
	at, hasPinned := c.position(k.pinned.Key.Public)
	switch {
	case hasPinned && at > link:
		added, err = k.rotate(c, at, ctx)
		return added, false, err
	case link >= 0 && !k.hasLink(c.links[link]):
		added, err = k.recover(c, link, ctx)
		return added, err == nil, err
	}
	return nil, false, k.noChain(c)
}

func (k *Keys) hasLink(l rotation.Link) bool {
	known := k.find(l.To())
	return known != nil && known.Link == l.Digest()
}

func (k *Keys) checkDates(c *Chain, now time.Time) error {
	for i, l := range c.links {
		if l.Time().After(now.Add(maxSkew)) && !k.hasLink(l) {
			return refusal.NotYetValid.Errorf("rotation_events[%d].rotated_at: %s is over a minute ahead of %s",
				i, syntax.FormatTime(l.Time()), syntax.FormatTime(now.Truncate(time.Second)))
		}
	}
	return nil
}

// bans reports whether a chain contains a key that was banned when the authority was retired.
func (k *Keys) bans(c *Chain) bool {
	for _, banned := range k.banned {
		if banned.ID == c.keys[0].ID && c.StartsFrom(banned.Public) {
			return true
		}
	}
	return slices.ContainsFunc(c.keys, func(key rotation.Key) bool { return k.isBanned(key.Public) })
}

// start accepts an authority's first manifest, or its first since it was retired.
func (k *Keys) start(c *Chain) (rotation.History, error) {
	if k.bans(c) {
		return nil, refusal.KeyRevoked.Errorf(
			"public_key: this key, or an earlier key in its links, ended when this authority was retired; use a new key and no links")
	}
	link := c.lastRecovery()
	if len(k.banned) > 0 && link < len(c.links)-1 {
		// Record the earlier keys as ancestors only. They may have been revoked by id before the
		// retirement.
		return append(k.ancestors(c, len(c.links)), c.record(len(c.links))), nil
	}
	if link < 0 {
		return c.records(0), nil
	}
	records := c.records(link + 1)
	markRecovered(&records[0], c.links[link], c.manifest.RecoveryKey())
	return append(k.idsBefore(c, link), records...), nil
}

// idsBefore records the unknown keys before a recovery link by their ids alone. Those keys verify
// nothing, and no signature ties their bytes to the link. If their bytes were recorded, a thief
// could list the key that the owner will recover to, and so make it count as used.
func (k *Keys) idsBefore(c *Chain, link int) (records rotation.History) {
	known := make(map[string]bool, len(k.all))
	for _, key := range k.all {
		known[key.Key.ID] = true
	}
	for _, key := range c.keys[:link+1] {
		if !known[key.ID] {
			records = append(records, rotation.Record{Key: rotation.Key{ID: key.ID}})
		}
	}
	return records
}

// rotate accepts a chain that has the pinned key at position at, and only ordinary links after it.
func (k *Keys) rotate(c *Chain, at int, ctx Context) (rotation.History, error) {
	newKeys := c.keys[at+1:]
	if len(newKeys) == 0 && c.end().ID != k.pinned.Key.ID {
		return nil, refusal.RotationRequired.Errorf("key_id: this key is pinned under the id %.80q", k.pinned.Key.ID)
	}
	// If one of the new keys revoked the pinned key, the rotation happened before the revocation,
	// whichever arrived first.
	isRevoker := func(key rotation.Key) bool { return key.Public.Equal(k.pinned.RevokedBy) }
	if k.pinned.Revoked && !slices.ContainsFunc(newKeys, isRevoker) {
		return nil, refusal.KeyRevoked.Errorf("rotation_events[%d].signature: key %.80q is revoked", at, k.pinned.Key.ID)
	}
	ancestors, err := k.reviewOldLinks(c, at, ctx)
	if err != nil {
		return nil, err
	}
	for i, key := range newKeys {
		if k.isUsed(key.Public) {
			return nil, refusal.KeyReused.Errorf("rotation_events[%d]: this authority has used the key of %.80q before", at+i, key.ID)
		}
	}
	if len(newKeys) > 0 && !ctx.Relayed {
		if err := k.checkLabels(c, at, ctx.Now); err != nil {
			return nil, err
		}
	}
	return append(k.keepPinned(ancestors), c.records(at+1)...), nil
}

// checkLabels checks the ids and the date of the links after the pinned key.
func (k *Keys) checkLabels(c *Chain, at int, now time.Time) error {
	ids := map[string]bool{}
	for _, known := range k.all {
		ids[known.Key.ID] = ids[known.Key.ID] || known.chain == k.pinned.chain
	}
	for i := at; i < len(c.links); i++ {
		if id := c.keys[i+1].ID; ids[id] {
			return refusal.KeyReused.Errorf("rotation_events[%d].new_key_id: this authority has used the id %.80q before", i, id)
		}
	}
	// A manifest must not be able to backdate a link by dropping the link before it.
	since := k.pinned.Since
	if c.links[at].Time().Before(since) && !k.pinned.lateLink && !since.After(now.Add(maxSkew)) {
		return refusal.RotationRequired.Errorf("rotation_events[%d].rotated_at: is before %s, when key %.80q took over",
			at, syntax.FormatTime(since), k.pinned.Key.ID)
	}
	return nil
}

// reviewOldLinks compares the links before the pinned key with the recorded ones, and returns
// records for any older keys that are not known yet.
func (k *Keys) reviewOldLinks(c *Chain, at int, ctx Context) (rotation.History, error) {
	for known := k.pinned; at > 0; at-- {
		switch l := c.links[at-1]; {
		case known.Link == hash{}:
			return k.backfill(c, at, known), nil
		case known.Link != l.Digest() && !ctx.Relayed && !known.lateLink && !known.Backfilled:
			return nil, refusal.RotationRequired.Errorf(
				"rotation_events[%d]: the link to key %.80q is not the one published before; old links may be dropped, never changed",
				at-1, known.Key.ID)
		case known.Link != l.Digest() || c.isRecovery(at-1):
			return k.ancestors(c, at), nil
		}
		if known = k.byBytes[string(c.keys[at-1].Public)]; known == nil {
			return k.ancestors(c, at), nil
		}
	}
	return nil, nil
}

// backfill gives the oldest known key the link that led to it, and records the keys before.
func (k *Keys) backfill(c *Chain, at int, oldest *key) rotation.History {
	r, l := oldest.record(), c.links[at-1]
	r.Link, r.Since = l.Digest(), l.Time()
	if !c.isRecovery(at - 1) {
		return append(k.ancestors(c, at), r)
	}
	if !k.recovery.Equal(l.RecoveryKey()) {
		return nil
	}
	markRecovered(&r, l, k.recovery)
	return rotation.History{r}
}

// ancestors returns the unknown keys from which ordinary links lead to a position.
func (k *Keys) ancestors(c *Chain, at int) (records rotation.History) {
	for ; at > 0 && !c.isRecovery(at-1); at-- {
		r := c.record(at - 1)
		if k.isUsed(r.Key.Public) || r.Key.Public == nil && k.withID(r.Key.ID) != nil {
			break
		}
		if at > 1 && c.isRecovery(at-2) {
			markRecovered(&r, c.links[at-2], k.recovery)
		}
		if old := k.idOnly[r.Key.ID]; old != nil {
			r.Revoked, r.Revocation, r.Cascade = old.Revoked, old.Revocation, old.Cascade
		}
		r.Backfilled = true
		records = append(records, r)
	}
	slices.Reverse(records)
	return records
}

// noChain says why a manifest does not follow from the pinned key.
func (k *Keys) noChain(c *Chain) error {
	if shared, at := k.lastShared(c, len(c.links)); shared != nil && at < len(c.links) && shared.Revoked {
		return refusal.KeyRevoked.Errorf("rotation_events[%d].signature: key %.80q is revoked", at, shared.Key.ID)
	}
	switch end, pinned := c.end(), k.pinned.Key; {
	case end.ID == pinned.ID:
		return refusal.RotationRequired.Errorf("public_key: is not the key pinned under the id %.80q", pinned.ID)
	case k.isUsed(end.Public):
		return refusal.RotationRequired.Errorf("public_key: key %.80q has been replaced; the pinned key is %.80q", end.ID, pinned.ID)
	default:
		return refusal.RotationRequired.Errorf("rotation_events: no link signed by the pinned key %.80q leads to key %.80q", pinned.ID, end.ID)
	}
}
