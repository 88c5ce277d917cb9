package rotation

import (
	"crypto/ed25519"
	"crypto/sha256"
	"slices"

	"github.com/fednode/fednode/internal/refusal"
)

// Revoke returns the records to append to h to revoke the key with this ID.
// statement is the hash of the revocation. The pinned key stays pinned.
func (h History) Revoke(id string, statement [sha256.Size]byte) History {
	r, ok := h.Find(id)
	if !ok {
		return nil
	}
	r.Revoked, r.Revocation = true, statement
	if pinned := h[len(h)-1]; pinned.Key.ID != id {
		return History{r, pinned}
	}
	return History{r}
}

// Close returns the records to append to h when its authority is retired. Every
// key then counts as revoked, and only [History.Reopen] can continue the
// history.
func (h History) Close() History {
	closed := h.latest()
	for i := range closed {
		closed[i].Revoked, closed[i].Recovered = true, false
	}
	return closed
}

// Reopen returns the records to append to a closed history, for a chain that
// starts afresh under the same authority URI. The chain must not reuse any old
// key or key ID, because an old manifest could then be replayed.
func (h History) Reopen(c Chain, recovery ed25519.PublicKey) (History, error) {
	known := h.index()
	for _, key := range slices.Backward(c.keys) {
		if _, seen := known.byID[key.ID]; known.used[string(key.Public)] {
			return nil, refusal.KeyRevoked.Errorf(
				"public_key: key %.80q ended when this authority was retired; use a new key and no links", key.ID)
		} else if seen {
			return nil, refusal.KeyReused.Errorf(
				"key_id: the id %.80q was in use before this authority was retired; use a new id and no links", key.ID)
		}
	}
	added, _, err := History(nil).ExtendOrRecover(c, recovery)
	return added, err
}

// latest returns the last record of each id, in order.
func (h History) latest() (records History) {
	seen := map[string]bool{}
	for _, r := range slices.Backward(h) {
		if !seen[r.Key.ID] {
			records, seen[r.Key.ID] = append(records, r), true
		}
	}
	slices.Reverse(records)
	return records
}

// revokeWhere returns a revoked record for each key that matches and is not
// already revoked.
func (h History) revokeWhere(match func(Record) bool) (revoked History) {
	for _, r := range h.latest() {
		if match(r) && !r.Revoked {
			r.Revoked = true
			revoked = append(revoked, r)
		}
	}
	return revoked
}
