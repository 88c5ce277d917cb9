package registry

import (
	"context"
	"crypto/sha256"
	"errors"
	"time"

	"github.com/fednode/fednode/storage"
	"github.com/fednode/fednode/tlog/entry"
)

// Anchor logs the hash of something that the log is not to hold.
func (r *Registry) Anchor(ctx context.Context, entryType, subject string, hash [sha256.Size]byte) (Record, error) {
	return r.record(ctx, 0, anchoring(entry.Entry{Type: entryType, Subject: subject, SHA256: hash}))
}

// AnchorAttestations journals an anchor for each hash that has none. It is safe to repeat.
func (r *Registry) AnchorAttestations(ctx context.Context, subject string, hashes [][sha256.Size]byte) error {
	w := new(write)
	for _, hash := range hashes {
		w.steps = append(w.steps, &step{decide: anchoring(entry.Entry{Type: entry.AttestationAnchored, Subject: subject, SHA256: hash})})
	}
	return r.journalAll(ctx, w)
}

// AttestationAnchor returns the anchor of the attestation with this hash.
func (v View) AttestationAnchor(ctx context.Context, hash [sha256.Size]byte) (storage.Event, error) {
	e, err := v.registry.store.Latest(ctx, v.Size(), anchorTopic(hash))
	return e, notFound(err, "no attestation with the hash %x is anchored yet", hash)
}

// anchorTopic is needed by an attestation, which is given out before its proof exists.
func anchorTopic(hash [sha256.Size]byte) [sha256.Size]byte {
	return sha256.Sum256(append([]byte("anchor\x00"), hash[:]...))
}

func anchorEffect(leaf entry.Entry) *storage.Effect {
	if leaf.Type != entry.AttestationAnchored {
		return new(storage.Effect)
	}
	return &storage.Effect{Topics: [][sha256.Size]byte{anchorTopic(leaf.SHA256)}}
}

func anchoring(leaf entry.Entry) decider {
	return func(tx storage.Tx, at time.Time) (decision, error) {
		if !leaf.IsAnchor() {
			return decision{}, errors.New("an entry of type " + leaf.Type + " is not an anchor")
		}
		effect := anchorEffect(leaf)
		for _, topic := range effect.Topics {
			if earlier, err := tx.Latest(topic); !errors.Is(err, storage.ErrNotFound) {
				return decision{event: earlier}, err
			}
		}
		leaf.Time = at
		return decision{event: storage.Event{Leaf: leaf.Marshal()}, effect: effect}, nil
	}
}
