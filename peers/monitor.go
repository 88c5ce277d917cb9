package peers

import (
	"context"
	"crypto/sha256"
	"encoding/hex"

	"github.com/fednode/fednode/internal/refusal"
	"github.com/fednode/fednode/tlog/proof"
)

// Cosigned implements the monitoring call of C2SP tlog-witness. It returns the last checkpoint
// that this node cosigned for the origin with this SHA-256 hash, in lower-case hex. The
// cosignature is the stored one, because a new one would make an old checkpoint look fresh.
func (f *Federation) Cosigned(ctx context.Context, originHash string) ([]byte, error) {
	origin, err := f.store.Witnessed(ctx, originName(originHash))
	if err != nil {
		return nil, err
	}
	note, err := f.store.Witnessed(ctx, origin)
	if err != nil {
		return nil, err
	}
	if !f.hasCosigned(note) {
		return nil, refusal.NotFound.Errorf("this node has cosigned no log whose origin has this SHA-256 hash")
	}
	return []byte(note), nil
}

// originName returns the name under which an origin is stored among the cosigned checkpoints, so
// that it can be found by its hash. It cannot collide with an origin, which has no line break.
func originName(originHash string) string { return originHash + "\norigin" }

// rememberOrigin lets [Federation.Cosigned] find an origin, even after its peer is removed.
func (f *Federation) rememberOrigin(ctx context.Context, origin string) error {
	hash := sha256.Sum256([]byte(origin))
	name := originName(hex.EncodeToString(hash[:]))
	known, err := f.store.Witnessed(ctx, name)
	if err == nil && known == "" {
		_, err = f.store.SwapWitnessed(ctx, name, "", origin)
	}
	return err
}

// hasCosigned reports whether a stored checkpoint has this node's cosignature. Earlier versions
// stored checkpoints without it.
func (f *Federation) hasCosigned(note string) bool {
	own, err := proof.NewQuorum(1, f.self.WitnessVKey)
	if err == nil {
		_, err = own.Check(proof.Checkpoint{Note: []byte(note)})
	}
	return err == nil
}
