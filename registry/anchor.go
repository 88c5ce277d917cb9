package registry

import (
	"context"
	"crypto/sha256"
	"errors"
	"time"

	"github.com/fednode/fednode/storage"
	"github.com/fednode/fednode/tlog/entry"
)

// Anchor logs the hash of something that the node does not store, such as a receipt.
func (r *Registry) Anchor(ctx context.Context, entryType, subject string, hash [sha256.Size]byte) (Record, error) {
	return r.record(ctx, 0, anchoring(entry.Entry{Type: entryType, Subject: subject, SHA256: hash}))
}

// anchorTopic is the topic under which an indexed anchor is stored. It lets the node prove
// the anchor of something that it gave out before the anchor was logged.
func anchorTopic(hash [sha256.Size]byte) [sha256.Size]byte {
	return sha256.Sum256(append([]byte("anchor\x00"), hash[:]...))
}

func anchorEffect(leaf entry.Entry) *storage.Effect {
	if leaf.Definition().Kind != entry.KindIndexedAnchor {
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
