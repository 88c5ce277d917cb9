// Package keyhistory implements the rules for one authority's keys: which manifest may change them,
// who may revoke them, and which of them verify signatures.
//
// The keys form chains. Ordinary rotations extend the last chain, and each recovery starts a new
// one. The authority's current key is called the pinned key:
//
//	chain 0:  k0 → k1 → thief      dropped from k1 on, by the recovery
//	chain 1:  f0 → f1              f1 is the pinned key
//
// Only keys of the last chain verify signatures. A key is identified by its bytes. Its id is a
// label that its owner chose, and matters only for a key whose bytes are unknown.
//
// Every function is pure. Those that accept a change return the records to append to a
// [rotation.History], and the last of those records is always the pinned key's.
package keyhistory

import (
	"crypto/ed25519"
	"crypto/sha256"
	"slices"
	"time"

	"github.com/fednode/fednode/rotation"
)

// maxSkew is how far ahead of the node's clock a new link may be dated.
const maxSkew = time.Minute

type hash = [sha256.Size]byte

// A key is the combined state from all the records of one key.
type key struct {
	rotation.Record
	// chain is the number of recoveries before the key, and order is the number of keys recorded
	// before it.
	chain, order int
	// lateLink means that the link to the key was first seen after the key itself was recorded.
	lateLink bool
}

// isLater reports whether k succeeds other, by rotations or by a recovery.
func (k *key) isLater(other *key) bool {
	switch {
	case k.chain != other.chain:
		return k.chain > other.chain
	case k.Backfilled && other.Backfilled:
		return k.Since.After(other.Since)
	case k.Backfilled || other.Backfilled:
		return other.Backfilled
	}
	return k.order > other.order
}

// record returns a new record of the key's current state. It omits the rivals, because those
// accumulate across records.
func (k *key) record() rotation.Record {
	r := k.Record
	r.Rivals = nil
	return r
}

// Keys are the keys that an authority has had since it was last retired.
type Keys struct {
	all     []*key
	byBytes map[string]*key
	// idOnly has the keys that are known by id alone.
	idOnly map[string]*key
	pinned *key
	// recovery is the recovery key in force, or nil.
	recovery ed25519.PublicKey

	// banned are the keys that had signed a manifest when the authority was retired.
	banned map[string]rotation.Key
	// statements are the hashes of all the authority's revocations, including those from before a
	// retirement.
	statements map[hash]bool
	// hitWholeKey has the revocations since the last retirement that revoked a key whose bytes are
	// known.
	hitWholeKey map[hash]bool
}

// Load reads a history. recovery is the recovery key of the authority's current manifest.
func Load(history rotation.History, recovery ed25519.PublicKey) *Keys {
	k := &Keys{recovery: recovery}
	if len(history) == 0 {
		return k
	}
	k.byBytes, k.idOnly, k.banned = map[string]*key{}, map[string]*key{}, map[string]rotation.Key{}
	k.statements, k.hitWholeKey = map[hash]bool{}, map[hash]bool{}
	for len(history) > 0 {
		// The records of one manifest end with the record of the key that signed it.
		end := slices.IndexFunc(history, func(r rotation.Record) bool { return r.Signed || r.Ended }) + 1
		if end == 0 {
			end = len(history)
		}
		k.add(history[:end])
		history = history[end:]
	}
	return k
}

// add applies the records of one manifest, and of any revocations before it.
func (k *Keys) add(records rotation.History) {
	// Version 1 records do not say which keys were backfilled. They are the new keys that come
	// before a known one.
	lastKnown := -1
	for i, r := range records {
		if k.find(r.Key) != nil && !r.Ended {
			lastKnown = i
		}
	}
	for i, r := range records {
		k.statements[r.Revocation], k.statements[r.Cascade] = true, true
		if r.Ended {
			k.end()
			continue
		}
		if r.Key.Public != nil && r.Revocation != (hash{}) {
			k.hitWholeKey[r.Revocation] = true
		}
		known := k.find(r.Key)
		if known == nil {
			r.Backfilled = r.Backfilled || i < lastKnown
			known = k.insert(r)
		}
		known.update(r)
		k.pinned = known
	}
}

func (k *Keys) insert(r rotation.Record) *key {
	added := k.idOnly[r.Key.ID]
	if r.Backfilled && added != nil && added.chain == k.lastChain() {
		delete(k.idOnly, r.Key.ID) // its bytes are now known
	} else {
		added = &key{Record: rotation.Record{Link: r.Link}, chain: k.lastChain(), order: len(k.all)}
		if r.Recovered && !r.Backfilled {
			added.chain++
		}
		k.all = append(k.all, added)
	}
	if r.Key.Public == nil {
		k.idOnly[r.Key.ID] = added
	} else {
		k.byBytes[string(r.Key.Public)] = added
	}
	return added
}

// update merges a record into the key. It keeps the flags that version 1 records do not repeat.
func (k *key) update(r rotation.Record) {
	old := k.Record
	k.Record, k.lateLink = r, k.lateLink || r.Link != old.Link
	k.Signed, k.Backfilled, k.Revoked = r.Signed || old.Signed, r.Backfilled || old.Backfilled, r.Revoked || old.Revoked
	k.Rivals = old.Rivals
	k.Rivals = append(k.Rivals, r.Rivals...)
}

func (k *Keys) end() {
	for _, ended := range k.all {
		if ended.Signed {
			k.banned[string(ended.Key.Public)] = ended.Key
		}
	}
	k.all, k.pinned = nil, nil
	clear(k.byBytes)
	clear(k.idOnly)
	clear(k.hitWholeKey)
}

func (k *Keys) lastChain() int {
	if len(k.all) == 0 {
		return 0
	}
	return k.all[len(k.all)-1].chain
}

func (k *Keys) find(wanted rotation.Key) *key {
	if wanted.Public == nil {
		return k.idOnly[wanted.ID]
	}
	return k.byBytes[string(wanted.Public)]
}

// withID returns the latest key that has this id, or nil.
func (k *Keys) withID(id string) (found *key) {
	for _, candidate := range k.all {
		if candidate.Key.ID == id && (found == nil || candidate.isLater(found)) {
			found = candidate
		}
	}
	return found
}

func (k *Keys) isBanned(public ed25519.PublicKey) bool {
	_, banned := k.banned[string(public)]
	return banned
}

// isUsed reports whether the authority has had this key, and so may not use it again.
func (k *Keys) isUsed(public ed25519.PublicKey) bool {
	return k.byBytes[string(public)] != nil || k.isBanned(public)
}

// wasRecoveryKey reports whether public is the recovery key, or has been.
func (k *Keys) wasRecoveryKey(public ed25519.PublicKey) bool {
	return public != nil && (k.recovery.Equal(public) || slices.ContainsFunc(k.all, func(o *key) bool { return o.RecoveredBy.Equal(public) }))
}

// Has reports whether the authority has had this key since it was last retired.
func (k *Keys) Has(public ed25519.PublicKey) bool { return k.byBytes[string(public)] != nil }

// keepPinned appends the pinned key's record, unless records is empty or already ends with it.
func (k *Keys) keepPinned(records rotation.History) rotation.History {
	if n := len(records); n == 0 || records[n-1].Key.Public.Equal(k.pinned.Key.Public) {
		return records
	}
	return append(records, k.pinned.record())
}
