package peers

import (
	"cmp"
	"context"
	"net/url"

	"github.com/transparency-dev/formats/log"

	"github.com/fednode/fednode/internal/fetch"
	"github.com/fednode/fednode/internal/wire"
	"github.com/fednode/fednode/registry/node"
	"github.com/fednode/fednode/storage"
)

// CheckpointFetcher returns the function with which a starting node asks a peer for the
// latest checkpoint that the peer has seen of the node's own log. cfg needs no Node.
func CheckpointFetcher(cfg Config) node.CheckpointFetcher {
	cfg.Timeout = cmp.Or(cfg.Timeout, DefaultTimeout)
	return func(ctx context.Context, p storage.Peer, origin string) ([]byte, error) {
		remote := cfg.dial(p)
		defer remote.close()
		return remote.do(ctx, fetch.Request{Path: wire.PathWitnessed + "?origin=" + url.QueryEscape(origin)})
	}
}

// Newest answers the request that [CheckpointFetcher] makes. It returns the largest checkpoint
// that this node has followed or cosigned for an origin, or no bytes if there is none.
func (f *Federation) Newest(ctx context.Context, origin string) ([]byte, error) {
	note, err := f.store.Witnessed(ctx, origin)
	if err = cmp.Or(err, f.Sync(ctx)); err != nil {
		return nil, err
	}
	var cosigned log.Checkpoint
	_, _ = cosigned.Unmarshal([]byte(note)) // if there is no note, the size stays zero
	f.mu.Lock()
	defer f.mu.Unlock()
	if p := f.find(func(p *peer) bool { return p.Origin == origin && p.seen.Size > cosigned.Size }); p != nil {
		return p.seen.Note, nil
	}
	return []byte(note), nil
}
