package main

import (
	"log/slog"
	"strings"
	"time"

	"github.com/go-logr/logr"
	"golang.org/x/time/rate"
	"k8s.io/klog/v2"
)

// newLogger returns the node's logger, and routes Tessera's warnings into it.
func newLogger(out *output) *slog.Logger {
	logger := slog.New(slog.NewTextHandler(out.stderr, nil))
	if out.json {
		logger = slog.New(slog.NewJSONHandler(out.stderr, nil))
	}
	// Tessera repeats a warning ten times a second for as long as a disk fails.
	throttle := &rate.Sometimes{Interval: 10 * time.Second}
	klog.SetLoggerWithOptions(logr.FromSlogHandler(logger.Handler()), klog.WriteKlogBuffer(func(line []byte) {
		// Only klog's own header, "W1231 12:00:00 1 file.go:1] ", tells a warning from chatter.
		if header, message, _ := strings.Cut(string(line), "] "); !strings.HasPrefix(header, "I") {
			throttle.Do(func() { logger.Warn(strings.TrimSpace(message), "from", "tessera") })
		}
	}))
	return logger
}
