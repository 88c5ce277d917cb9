package logging

import (
	"errors"
	"io"
	"log/slog"
	"strings"
	"time"

	"github.com/go-logr/logr"
	"golang.org/x/time/rate"
	"k8s.io/klog/v2"

	"github.com/fednode/fednode/cmd/fednode/internal/output"
)

// A Level is a flag for the least that is logged.
type Level slog.Level

func (l *Level) Type() string { return "level" }

func (l *Level) String() string { return strings.ToLower(slog.Level(*l).String()) }

func (l *Level) Set(text string) error {
	if (*slog.Level)(l).UnmarshalText([]byte(text)) != nil {
		return errors.New("want debug, info, warn or error")
	}
	return nil
}

// New returns the node's logger, and routes Tessera's lines into it.
func New(out *output.Printer, level Level) *slog.Logger {
	options := &slog.HandlerOptions{Level: slog.Level(level)}
	logger := slog.New(slog.NewTextHandler(out.Stderr, options))
	if out.JSON {
		logger = slog.New(slog.NewJSONHandler(jsonLines{out.Stderr}, options))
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
	_, err := io.WriteString(w.Writer, output.PrintableJSON(strings.TrimSuffix(string(line), "\n"))+"\n")
	return len(line), err
}
