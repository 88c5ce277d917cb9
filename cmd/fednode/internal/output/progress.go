package output

import (
	"fmt"
	"io"
	"os"
	"strings"
	"time"
)

const (
	barWidth = 30
	// redrawAfter is as fast as a number can be read.
	redrawAfter = 100 * time.Millisecond
)

// A progressBar redraws one line of a terminal. With no terminal it does nothing.
type progressBar struct {
	to io.Writer
	// start and first are the time and the count of the first update.
	start, drawn time.Time
	first        uint64
}

func NewProgressBar(out *Printer) *progressBar {
	if !IsTerminal(os.Stderr) || os.Getenv("TERM") == "dumb" {
		return &progressBar{to: io.Discard}
	}
	return &progressBar{to: out.Stderr}
}

func (b *progressBar) Update(done, total uint64) {
	now := time.Now()
	if b.start.IsZero() {
		b.start, b.first = now, done
	}
	if now.Sub(b.drawn) < redrawAfter || total == 0 {
		return
	}
	b.drawn = now
	share, left := float64(done)/float64(total), ""
	if done > b.first {
		rest := time.Duration(float64(now.Sub(b.start)) * float64(total-done) / float64(done-b.first))
		left = fmt.Sprintf(", %s left", rest.Round(time.Second))
	}
	fmt.Fprintf(b.to, "\r[%-*s] %3.0f%% %d of %d%s\x1b[K", barWidth, strings.Repeat("=", int(share*barWidth)), 100*share, done, total, left)
}

func (b *progressBar) Clear() {
	if !b.drawn.IsZero() {
		fmt.Fprint(b.to, "\r\x1b[K")
	}
}
