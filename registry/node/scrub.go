package node

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/fednode/fednode/internal/clock"
	"github.com/fednode/fednode/storage"
	"github.com/fednode/fednode/tlog"
)

// DefaultScrubInterval finds damage while last night's backup still lacks it.
const DefaultScrubInterval = time.Hour

const (
	// The scrub rests scrubRest times as long as it has worked, and so takes a
	// twentieth of a core.
	scrubRest = 19
	// rescrubAfter is how soon a file that was put back lets writes go on.
	rescrubAfter = 5 * time.Second
	leastPause   = 500 * time.Millisecond
)

const (
	repairRemedy  = "stop the node and run: fednode fsck --repair"
	clusterRemedy = "put back what is damaged, or restore a backup and migrate that"
)

// keepScrubbing reads the whole journal and every tile again and again, and
// stops writes for as long as they do not match.
func (n *Node) keepScrubbing(ctx context.Context, interval time.Duration) {
	remedy := repairRemedy
	if n.cluster != nil {
		remedy = clusterRemedy
	}
	for pause := time.Duration(0); n.awaitScrub(ctx, pause); {
		wrong, err := n.log.Scrub(ctx, &pacedJournal{n.store, time.Now()})
		switch pause = min(interval, rescrubAfter); {
		case wrong != "":
			n.log.Hold(fmt.Errorf("log/%s is missing or damaged; %s", wrong, remedy))
		case errors.Is(err, storage.ErrDamaged) || errors.Is(err, tlog.ErrDiffers):
			n.log.Hold(fmt.Errorf("%w; %s", err, remedy))
		case err == nil:
			n.log.Hold(nil)
			pause = interval
		case ctx.Err() == nil:
			n.logger.Warn("the scrub could not finish", "cause", err)
		}
	}
}

func (n *Node) awaitScrub(ctx context.Context, pause time.Duration) bool {
	select {
	case <-time.After(pause):
	case <-n.doubts:
		// The scrub rests only between tiles, and a small log has just one.
		clock.Sleep(ctx, leastPause)
	case <-ctx.Done():
	}
	return ctx.Err() == nil
}

// Doubt brings the next scrub forward. It is for a read that has failed.
func (n *Node) Doubt() {
	select {
	case n.doubts <- struct{}{}:
	default:
	}
}

// A pacedJournal checks all of each event whose leaf is read.
type pacedJournal struct {
	storage.Store
	rested time.Time
}

func (j *pacedJournal) Leaves(ctx context.Context, from, to uint64) ([][]byte, error) {
	if from > 0 {
		// On a busy machine, most of a long stretch was spent waiting.
		clock.Sleep(ctx, min(scrubRest*time.Since(j.rested), time.Second))
	}
	j.rested = time.Now()
	if err := j.Check(ctx, from, to); err != nil {
		return nil, err
	}
	return j.Store.Leaves(ctx, from, to)
}
