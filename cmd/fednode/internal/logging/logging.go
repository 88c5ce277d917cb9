// Package logging sets up the structured log that a server writes to standard error.
package logging

import (
	"errors"
	"io"
	"log"
	"log/slog"
	"strings"
	"time"

	"github.com/go-logr/logr"
	"golang.org/x/time/rate"
	"k8s.io/klog/v2"

	"github.com/fednode/fednode/cmd/fednode/internal/output"
	"github.com/fednode/fednode/internal/logqueue"
)

// A Level is a flag for the minimum log level.
type Level slog.Level

// Type names the flag's value in the help.
func (l *Level) Type() string { return "level" }

func (l *Level) String() string { return strings.ToLower(slog.Level(*l).String()) }

// Set parses the name of a level.
func (l *Level) Set(text string) error {
	if (*slog.Level)(l).UnmarshalText([]byte(text)) != nil {
		return errors.New("want debug, info, warn or error")
	}
	return nil
}

// New returns a logger. It also sends to that logger the messages of Tessera, which logs through
// klog, and those of net/http, which logs through package log.
func New(out *output.Printer, level Level) *slog.Logger {
	options := &slog.HandlerOptions{Level: slog.Level(level)}
	var handler slog.Handler = slog.NewTextHandler(out.Stderr, options)
	if out.JSON {
		handler = slog.NewJSONHandler(jsonLines{out.Stderr}, options)
	}
	if queue, ok := out.Stderr.(*logqueue.Queue); ok {
		handler = queue.Handler(handler)
	}
	logger := slog.New(handler)
	log.SetFlags(0)
	log.SetOutput(slog.NewLogLogger(handler, slog.LevelWarn).Writer())
	// Warnings are rate limited, because Tessera repeats one ten times a second for as long as a
	// disk fails.
	throttle := &rate.Sometimes{Interval: 10 * time.Second}
	klog.SetLoggerWithOptions(logr.FromSlogHandler(logger.Handler()), klog.WriteKlogBuffer(func(line []byte) {
		// The severity is only in the first letter of klog's header, as in "W1231 12:00:00 1
		// file.go:1] ".
		header, message, _ := strings.Cut(strings.TrimSpace(string(line)), "] ")
		switch {
		case strings.HasPrefix(header, "I"):
			logger.Debug(message, "from", "tessera")
		case strings.HasPrefix(header, "F"): // klog is about to end the process
			logger.Error(message, "from", "tessera")
			output.Flush(out.Stderr)
		default:
			throttle.Do(func() { logger.Warn(message, "from", "tessera") })
		}
	}))
	return logger
}

// jsonLines escapes the control characters that are valid in JSON but that a terminal would
// interpret.
type jsonLines struct{ io.Writer }

func (w jsonLines) Write(line []byte) (int, error) {
	_, err := io.WriteString(w.Writer, output.PrintableJSON(strings.TrimSuffix(string(line), "\n"))+"\n")
	return len(line), err
}
