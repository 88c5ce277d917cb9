package rotation

import (
	"crypto/ed25519"
	"crypto/sha256"
	"slices"
	"time"

	"github.com/fednode/fednode/internal/refusal"
	"github.com/fednode/fednode/internal/syntax"
)

// A Record is what is known about one key of an authority.
type Record struct {
	Key Key
	// Link is the [Link.Digest] of the link that introduced the key, and Since is
	// that link's time. Both are zero if no such link has been seen.
	Link  [sha256.Size]byte
	Since time.Time
	// Revoked means that the key may sign nothing more.
	Revoked bool
	// Revocation is the hash of the statement that revoked the key. It is zero
	// for a key that counts as revoked without a statement, such as one that a
	// recovery dropped.
	Revocation [sha256.Size]byte
	// Recovered means that a recovery link introduced the key.
	Recovered bool

	// Package registry/rules maintains the remaining fields. The methods of
	// [History] do not read them.

	// RecoveredBy is the recovery key that signed the link, if it was the
	// authority's recovery key at the time.
	RecoveredBy ed25519.PublicKey
	// Signed means that the key has signed an accepted manifest. Issued is the
	// issued_at of the first such manifest, or zero if that is not known.
	Signed bool
	Issued time.Time
	// Backfilled means that the key was added later, as the ancestor of a key
	// that was already known. A backfilled key verifies no signature.
	Backfilled bool
	// Ended means that the authority was retired, and that the key is no longer one of its keys.
	Ended bool
	// Cascade is the hash of a statement that revoked this key, or an earlier
	// one, together with all its successors.
	Cascade [sha256.Size]byte
	// Rivals are other keys that this key has signed a rotation to, in manifests
	// that were rejected, and the recovery keys of those manifests, which have no
	// ID. A rival may revoke this key.
	Rivals []Key
	// RevokedBy is the rival that revoked the key. It is set only if no other
	// signer has revoked it.
	RevokedBy ed25519.PublicKey
	// RevokedByLabel means that the key has been revoked only by statements that
	// name just its ID, and that the ID is not the one that [NewKey] derives from
	// its bytes.
	RevokedByLabel bool
}

// A History is everything known about an authority's keys. It is append-only: a
// later record supersedes an earlier one with the same ID. The last record is
// the pinned key, which is the authority's current key and the one that a new
// chain must continue from. An empty History means that the authority has never
// been seen, and its first chain is trusted on first use.
type History []Record

// Pinned returns the authority's current key, if it has one.
func (h History) Pinned() (Key, bool) {
	if len(h) == 0 {
		return Key{}, false
	}
	return h[len(h)-1].Key, true
}

// Find returns the latest record of the key with this ID.
func (h History) Find(id string) (Record, bool) {
	for _, r := range slices.Backward(h) {
		if r.Key.ID == id {
			return r, true
		}
	}
	return Record{}, false
}

// Extend checks that c continues h, and returns the records to append to h.
// There are none if c adds nothing. Extend rejects a new recovery link: see
// [History.ExtendOrRecover].
func (h History) Extend(c Chain) (History, error) {
	added, _, err := h.ExtendOrRecover(c, nil)
	return added, err
}

// ExtendOrRecover is [History.Extend] for an authority that has named a
// recovery key, and reports whether c brings a new link signed by that key.
//
// Such a link may start from any key in h. The keys after that point are
// dropped, and count as revoked.
func (h History) ExtendOrRecover(c Chain, recovery ed25519.PublicKey) (added History, recovered bool, err error) {
	if len(c.keys) == 0 {
		return nil, false, refusal.RotationInvalid.Errorf("the chain has not been verified")
	}
	if len(h) == 0 {
		return c.records(recovery), false, nil
	}
	known, pinned, end := h.index(), h[len(h)-1], c.keys[len(c.keys)-1]
	if known.revoked[string(end.Public)] {
		return nil, false, refusal.KeyRevoked.Errorf("public_key: key %.80q is revoked", end.ID)
	}
	if link, ok := known.newRecovery(c, pinned.Key); ok {
		added, err = h.recover(known, c, link, recovery)
		return added, err == nil, err
	}
	added, err = known.extend(c, pinned)
	return added, false, err
}

func (x index) extend(c Chain, pinned Record) (History, error) {
	c, at, ok := c.find(pinned.Key)
	if !ok {
		return nil, x.noChain(c, pinned.Key)
	}
	if pinned.Revoked {
		return nil, refusal.KeyRevoked.Errorf("rotation_events[%d].signature: key %.80q is revoked", at, pinned.Key.ID)
	}

	var added History
	records, vouched := c.records(nil), x.vouchedFrom(c, at)
	for i, r := range records[:at+1] {
		merged, changed, err := x.merge(r, i-1)
		if err != nil {
			return nil, err
		}
		if i <= vouched && vouched > 0 {
			records[i] = x.byID[r.Key.ID]
			continue
		}
		records[i] = merged
		if changed || i == at && len(added) > 0 {
			added = append(added, merged)
		}
	}
	for i := at + 1; i < len(records); i++ {
		if err := x.checkNew(records[i], records[i-1], i-1); err != nil {
			return nil, err
		}
	}
	return append(added, records[at+1:]...), nil
}

// find returns the position of key in c. If key is the first, find also checks
// that it signed the first link, and returns the anchored chain.
func (c Chain) find(key Key) (anchored Chain, at int, ok bool) {
	at = slices.IndexFunc(c.keys, func(k Key) bool { return k.ID == key.ID })
	if at == 0 {
		c, ok = c.Anchor(key.Public)
		return c, 0, ok
	}
	return c, at, at > 0 && c.keys[at].Equal(key)
}

func (c Chain) records(recovery ed25519.PublicKey) History {
	records := append(make(History, 0, len(c.keys)), Record{Key: c.keys[0]})
	for _, l := range c.links {
		records = append(records, Record{Key: l.to, Link: l.Digest(), Since: l.at, Recovered: recovery != nil && recovery.Equal(l.recovery)})
	}
	return records
}

// An index is a history arranged for lookups. used and revoked are keyed by the
// raw bytes of public keys.
type index struct {
	byID          map[string]Record
	used, revoked map[string]bool
}

func (h History) index() index {
	x := index{map[string]Record{}, map[string]bool{}, map[string]bool{}}
	for _, r := range h {
		x.byID[r.Key.ID] = r
		if public := string(r.Key.Public); public != "" {
			x.used[public] = true
			x.revoked[public] = x.revoked[public] || r.Revoked
		}
	}
	return x
}

// merge combines what a chain says about the pinned key, or an earlier key,
// with the known record. A chain may omit or add details, but must not
// contradict the record. changed reports whether it added any.
func (x index) merge(r Record, link int) (merged Record, changed bool, err error) {
	conflict := func(what string) error {
		return refusal.RotationRequired.Errorf(
			"rotation_events[%d]: %s %.80q is not the one published before; old links may be dropped, never changed",
			max(link, 0), what, r.Key.ID)
	}
	merged, seen := x.byID[r.Key.ID]
	if r.Key.Public != nil && !r.Key.Public.Equal(merged.Key.Public) {
		if merged.Key.Public != nil || x.used[string(r.Key.Public)] {
			return Record{}, false, conflict("the key named")
		}
		merged.Key, changed = r.Key, true
	}
	if link >= 0 && r.Link != merged.Link {
		if merged.Link != [sha256.Size]byte{} {
			return Record{}, false, conflict("the link to key")
		}
		merged.Link, merged.Since, changed = r.Link, r.Since, true
	}
	merged.Key.ID = r.Key.ID
	return merged, changed || !seen, nil
}

// checkNew checks a key that comes after the pinned one.
func (x index) checkNew(r, before Record, link int) error {
	if _, seen := x.byID[r.Key.ID]; seen {
		return refusal.KeyReused.Errorf("rotation_events[%d].new_key_id: this authority has used the id %.80q before", link, r.Key.ID)
	}
	if x.used[string(r.Key.Public)] {
		return refusal.KeyReused.Errorf("rotation_events[%d]: this authority has used the key of %.80q before", link, r.Key.ID)
	}
	// Compare with the known history, so that a chain which omits the previous
	// link still cannot go back in time.
	if r.Since.Before(before.Since) {
		return refusal.RotationRequired.Errorf("rotation_events[%d].rotated_at: is before %s, when key %.80q took over",
			link, syntax.FormatTime(before.Since), before.Key.ID)
	}
	return nil
}

// noChain returns the error that explains why c does not continue from the
// pinned key.
func (x index) noChain(c Chain, pinned Key) error {
	if at, ok := x.lastKnown(c, len(c.links)); ok && at < len(c.links) && x.byID[c.keys[at].ID].Revoked {
		return refusal.KeyRevoked.Errorf("rotation_events[%d].signature: key %.80q is revoked", at, c.keys[at].ID)
	}
	switch end := c.keys[len(c.keys)-1]; {
	case end.ID == pinned.ID:
		return refusal.RotationRequired.Errorf("public_key: is not the key pinned under the id %.80q", pinned.ID)
	case end.Public.Equal(pinned.Public):
		return refusal.RotationRequired.Errorf("key_id: this key is pinned under the id %.80q", pinned.ID)
	case x.used[string(end.Public)]:
		return refusal.RotationRequired.Errorf("public_key: key %.80q has been replaced; the pinned key is %.80q", end.ID, pinned.ID)
	default:
		return refusal.RotationRequired.Errorf("rotation_events: no link signed by the pinned key %.80q leads to key %.80q", pinned.ID, end.ID)
	}
}
