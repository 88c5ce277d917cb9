package main

import (
	"errors"
	"io"
	"log/slog"
	"strings"
	"time"

	"github.com/go-logr/logr"
	"golang.org/x/time/rate"
	"k8s.io/klog/v2"
)

// A logLevel is a flag for the least that is logged.
type logLevel slog.Level

func (l *logLevel) Type() string { return "level" }

func (l *logLevel) String() string { return strings.ToLower(slog.Level(*l).String()) }

func (l *logLevel) Set(text string) error {
	if (*slog.Level)(l).UnmarshalText([]byte(text)) != nil {
		return errors.New("want debug, info, warn or error")
	}
	return nil
}

// newLogger returns the node's logger, and routes Tessera's lines into it.
func newLogger(out *output, level logLevel) *slog.Logger {
	options := &slog.HandlerOptions{Level: slog.Level(level)}
	logger := slog.New(slog.NewTextHandler(out.stderr, options))
	if out.json {
		logger = slog.New(slog.NewJSONHandler(jsonLines{out.stderr}, options))
	}
	// Tessera repeats a warning ten times a second for as long as a disk fails.
	throttle := &rate.Sometimes{Interval: 10 * time.Second}
	klog.SetLoggerWithOptions(logr.FromSlogHandler(logger.Handler()), klog.WriteKlogBuffer(func(line []byte) {
		// Only klog's own header, "W1231 12:00:00 1 file.go:1] ", tells a warning from chatter.
		header, message, _ := strings.Cut(strings.TrimSpace(string(line)), "] ")
		if strings.HasPrefix(header, "I") {
			logger.Debug(message, "from", "tessera")
		} else {
			throttle.Do(func() { logger.Warn(message, "from", "tessera") })
		}
	}))
	return logger
}

// jsonLines escapes the controls that JSON lets through, and a terminal acts on.
type jsonLines struct{ io.Writer }

func (w jsonLines) Write(line []byte) (int, error) {
	_, err := io.WriteString(w.Writer, printableJSON(strings.TrimSuffix(string(line), "\n"))+"\n")
	return len(line), err
}
