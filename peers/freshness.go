package peers

import (
	"context"
	"fmt"
	"time"

	"github.com/transparency-dev/formats/log"

	"github.com/fednode/fednode/internal/refusal"
	"github.com/fednode/fednode/internal/syntax"
	"github.com/fednode/fednode/storage"
	"github.com/fednode/fednode/tlog/proof"
)

// staleAfter is how long a checkpoint can still be cosigned once a larger one is known.
// An honest log's submissions trail what its followers read by about [roundTime].
const staleAfter = 5 * time.Second

// A growth records when the follower first saw each size of a peer's log, so that the
// witness can refuse an old checkpoint. A cosignature carries the present time, and
// readers take it to mean that the checkpoint was the newest one then.
//
// Sizes that were cosigned need no record: the protocol refuses a smaller one at once.
type growth struct {
	// floor is the largest size that is known to have been seen over staleAfter ago.
	floor uint64
	// recent has the larger sizes, smallest and oldest first.
	recent []sighting
}

type sighting struct {
	size uint64
	at   time.Time
}

func (g *growth) largest() uint64 {
	if n := len(g.recent); n > 0 {
		return g.recent[n-1].size
	}
	return g.floor
}

// observe records a size that has just been verified.
func (g *growth) observe(size uint64, now time.Time) {
	g.age(now)
	if size > g.largest() {
		g.recent = append(g.recent, sighting{size, now})
	}
}

// restore records a size that was read from the store. If it is larger than every recorded size,
// its age is unknown and it counts as old.
func (g *growth) restore(size uint64) {
	if size > g.largest() {
		g.floor, g.recent = size, nil
	}
}

// age raises the floor to the sizes that have been known for long enough.
func (g *growth) age(now time.Time) {
	for len(g.recent) > 0 && now.Sub(g.recent[0].at) > staleAfter {
		g.floor, g.recent = g.recent[0].size, g.recent[1:]
	}
}

// checkFresh refuses a checkpoint that the peer's log is known to have outgrown.
func (f *Federation) checkFresh(p *peer, c proof.Checkpoint) error {
	f.mu.Lock()
	defer f.mu.Unlock()
	p.growth.age(f.cfg.Now()) // not f.now, which drops the monotonic reading
	if c.Size >= p.growth.floor {
		return nil
	}
	return refusal.CheckpointStale.Errorf("size %d is old: the witness has known the log at size %d for over %s; send the newest checkpoint",
		c.Size, p.growth.floor, staleAfter)
}

// followedSize returns the largest stored size to which the peer's log has been followed. An
// earlier log with the same origin counts too.
func (f *Federation) followedSize(ctx context.Context, r storage.Peer) (uint64, error) {
	_, seen, err := f.loadCursor(ctx, r.VKey)
	if err != nil {
		return 0, err
	}
	_, earlier, err := f.lastFollowed(ctx, syntax.KeyName(r.VKey))
	return max(seen.Size, earlier), err
}

// followedName returns the name under which a removed peer's last followed checkpoint is stored
// among the cosigned ones. It cannot collide with an origin, which has no line break.
func followedName(origin string) string { return origin + "\nfollowed" }

func (f *Federation) lastFollowed(ctx context.Context, origin string) (note string, size uint64, err error) {
	note, err = f.store.Witnessed(ctx, followedName(origin))
	if err != nil || note == "" {
		return "", 0, err
	}
	var c log.Checkpoint
	if _, err := c.Unmarshal([]byte(note)); err != nil {
		return "", 0, fmt.Errorf("the stored checkpoint of %q is damaged", origin)
	}
	return note, c.Size, nil
}

// rememberFollowed stores a removed peer's last checkpoint by origin. The cursor is stored by
// log key, so it would not be found if the same log came back under another key.
func (f *Federation) rememberFollowed(ctx context.Context, r storage.Peer) error {
	if r.Origin == "" {
		return nil
	}
	_, seen, err := f.loadCursor(ctx, r.VKey)
	if err != nil {
		return err
	}
	for {
		old, size, err := f.lastFollowed(ctx, r.Origin)
		if err != nil || size >= seen.Size {
			return err
		}
		swapped, err := f.store.SwapWitnessed(ctx, followedName(r.Origin), old, string(seen.Note))
		if err != nil || swapped {
			return err
		}
	}
}
