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

// DefaultScrubInterval is the default of [Config.ScrubInterval]. It is short enough to
// find damage while the previous night's backup is still free of it.
const DefaultScrubInterval = time.Hour

const (
	// The scrub sleeps scrubRest times as long as it has worked, and so uses a twentieth of
	// a core.
	scrubRest = 19
	// rescrubAfter is the pause after a failed scrub. It is short, so that writes resume
	// soon after a damaged file is restored.
	rescrubAfter  = 5 * time.Second
	minScrubPause = 500 * time.Millisecond
)

const (
	repairRemedy  = "stop the node and run: fednode fsck --repair"
	clusterRemedy = "restore the damaged data, or restore a backup into a folder and run: fednode migrate"
)

// keepScrubbing repeatedly checks the whole journal and every tile, and pauses writes for
// as long as they are damaged or do not match.
func (n *Node) keepScrubbing(ctx context.Context, interval time.Duration) {
	remedy := repairRemedy
	if n.cluster != nil {
		remedy = clusterRemedy
	}
	for pause := time.Duration(0); n.awaitScrub(ctx, pause); {
		wrong, err := n.log.Scrub(ctx, &pacedJournal{n.store, time.Now()})
		pause = min(interval, rescrubAfter)
		switch {
		case wrong != "":
			n.log.Pause(fmt.Errorf("log/%s is missing or damaged; %s", wrong, remedy))
		case errors.Is(err, storage.ErrDamaged) || errors.Is(err, tlog.ErrDiffers):
			n.log.Pause(fmt.Errorf("%w; %s", err, remedy))
		case err == nil:
			n.log.Pause(nil)
			pause = interval
		case ctx.Err() == nil:
			n.logger.Warn("the scrub could not finish", "cause", err)
		}
	}
}

func (n *Node) awaitScrub(ctx context.Context, pause time.Duration) bool {
	select {
	case <-time.After(pause):
	case <-n.scrubRequests:
		// Limit the rate of requested scrubs. A scrub sleeps only between tiles, and a small
		// log has just one.
		clock.Sleep(ctx, minScrubPause)
	case <-ctx.Done():
	}
	return ctx.Err() == nil
}

// RequestScrub starts the next scrub early. Call it when a read has failed in a way that
// suggests corruption. It does not block.
func (n *Node) RequestScrub() {
	select {
	case n.scrubRequests <- struct{}{}:
	default:
	}
}

// A pacedJournal is the journal as a scrub reads it. It verifies the whole event behind
// each leaf, and sleeps between reads to limit the load.
type pacedJournal struct {
	storage.Store
	rested time.Time
}

func (j *pacedJournal) Leaves(ctx context.Context, from, to uint64) ([][]byte, error) {
	if from > 0 {
		// Cap the sleep, because on a busy machine most of the elapsed time was spent waiting
		// rather than working.
		clock.Sleep(ctx, min(scrubRest*time.Since(j.rested), time.Second))
	}
	j.rested = time.Now()
	if err := j.Check(ctx, from, to); err != nil {
		return nil, err
	}
	return j.Store.Leaves(ctx, from, to)
}
