package logqueue

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"strings"
	"testing"
)

// A stalled writer blocks until resume is closed.
type stalled struct {
	resume chan struct{}
	got    bytes.Buffer
}

func (s *stalled) Write(line []byte) (int, error) {
	<-s.resume
	return s.got.Write(line)
}

func TestAStalledReaderCostsLinesThatAreCounted(t *testing.T) {
	const size, extra = 1024, 7
	to, reported := &stalled{resume: make(chan struct{})}, uint64(0)
	q := New(to, func(dropped uint64) { reported += dropped })
	var want strings.Builder
	for i := range maxBytes/size + extra {
		line := fmt.Sprintf("%*d\n", size-1, i)
		if _, err := io.WriteString(q, line); err == nil {
			want.WriteString(line)
		}
	}
	close(to.resume)
	if err := q.Flush(t.Context()); err != nil {
		t.Fatal(err)
	}
	if q.Dropped() != extra || reported != extra || to.got.String() != want.String() {
		t.Errorf("dropped %d, reported %d, and wrote %d of %d bytes", q.Dropped(), reported, to.got.Len(), want.Len())
	}
}

func TestAConfirmedRecordFailsUnlessItIsWritten(t *testing.T) {
	handle := func(ctx context.Context, q *Queue) error {
		return q.Handler(slog.NewTextHandler(q, nil)).WithGroup("g").WithAttrs(nil).Handle(ctx, slog.Record{Message: "decision"})
	}
	to := &stalled{resume: make(chan struct{})}
	q := New(to, nil)
	impatient, cancel := context.WithCancel(t.Context())
	cancel()
	if err := handle(impatient, q); err != nil {
		t.Errorf("an ordinary record: %v", err)
	}
	if err := handle(Confirmed(impatient), q); !errors.Is(err, errStalled) {
		t.Errorf("with a stalled reader: %v", err)
	}
	close(to.resume)
	if err := handle(Confirmed(t.Context()), q); err != nil || strings.Count(to.got.String(), "decision") != 3 {
		t.Errorf("got %v, after writing %q", err, &to.got)
	}

	r, w := io.Pipe()
	r.Close()
	q = New(w, nil)
	if err := handle(Confirmed(t.Context()), q); !errors.Is(err, io.ErrClosedPipe) || q.Dropped() != 1 {
		t.Errorf("with no reader: %v, and %d dropped", err, q.Dropped())
	}
}
