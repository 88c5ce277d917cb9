package output

import (
	"context"
	"io"
	"sync"

	"github.com/fednode/fednode/internal/logqueue"
)

// Flush gives those streams that are queues a short time to write their lines. Call it before the
// process exits.
func Flush(streams ...io.Writer) {
	ctx, cancel := context.WithTimeout(context.Background(), logqueue.Patience)
	defer cancel()
	var flushing sync.WaitGroup
	for _, stream := range streams {
		if q, ok := stream.(*logqueue.Queue); ok {
			flushing.Go(func() { _ = q.Flush(ctx) }) // there is nowhere to report a failure
		}
	}
	flushing.Wait()
}
