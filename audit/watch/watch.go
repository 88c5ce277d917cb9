// Package watch follows the logs of nodes, and raises an alert for each change
// to the entities that it is told of.
//
// It reads every entry, checked against a signed checkpoint, so a node cannot
// leave a change out. Its place is saved only after the alerts up to there have
// been reported: a crash can repeat an alert, under the same id, but not lose one.
package watch

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"sync"
	"time"

	"github.com/fednode/fednode/audit/internal/statefile"
	"github.com/fednode/fednode/client"
	"github.com/fednode/fednode/client/umclient"
	"github.com/fednode/fednode/internal/clock"
	"github.com/fednode/fednode/registry/rules"
)

const (
	// DefaultExpiry leaves two working weeks to renew.
	DefaultExpiry = 14 * 24 * time.Hour
	// DefaultGrace is many times what a change takes to cross several peers.
	DefaultGrace = 10 * time.Second
)

const (
	// tick is how often the clock is looked at, and a failed request repeated.
	tick = time.Second
	// quietSave spares the disk while a busy log has nothing of interest.
	quietSave = 30 * time.Second
	// longPoll is well within the longest wait that a node grants.
	longPoll = 30 * time.Second
)

// A Node is one to follow.
type Node struct {
	// Name stands for it in alerts and in the state file.
	Name string
	// Reader reads its log. If Reader requires witnesses, with or without a MaxAge, a log
	// that lacks their cosignatures raises an [Unwitnessed] alert, and fails [Config.Once].
	Reader *client.Client
	// Client takes the place of a nil Reader. It is a client of package api/client.
	//
	// Deprecated: use Reader.
	Client *umclient.Client
}

// Config describes a watch. Nodes, Prefixes and Report are required.
type Config struct {
	Nodes []Node
	// Prefixes cover the entities to watch, as a peer's allow list does.
	Prefixes []string
	// Report is called with each alert in turn. Its error ends the watch.
	Report func(Alert) error
	// Webhook, if set, is a URL to which each alert is posted as JSON, in order,
	// until it is accepted. Transport makes those requests, and Warn, if set, is
	// told when they fail.
	Webhook   string
	Transport http.RoundTripper
	Warn      func(error)
	// StateFile, if set, lets the next watch go on from where this one ends.
	StateFile string
	// FromStart alerts on all of a log that is new to the watch. Otherwise what it
	// holds at first is only summed up.
	FromStart bool
	// Once ends the watch when it has caught up. It then allows no grace.
	Once bool
	// Expiry is how long before it a manifest's end is announced. Grace is how long
	// nodes may disagree, or be out of reach. Both have defaults.
	Expiry, Grace time.Duration
	// Now is the clock. The default is [time.Now].
	Now func() time.Time
}

const stateHeader = "fednode watch state 1"

// A state is what the file holds.
type state struct {
	// Rules is the version of the rules that the program which wrote the file knew, or zero for the first.
	Rules    uint64
	Prefixes []string
	Logs     map[string]*log
	// Announced is the last alert about the end of each manifest, by its hash.
	Announced map[hash]string
	Disputes  map[string]dispute
	// Outbox is what the webhook has yet to accept.
	Outbox []Alert
}

type watcher struct {
	Config
	state
	file    *statefile.File[state]
	watched rules.PeerPolicy
	// alerts are raised, and not yet reported.
	alerts []Alert
	// unsaved is when the state first differed from the file, or zero. Urgent means
	// that a restart would repeat or lose something, and not only read it again.
	unsaved time.Time
	urgent  bool
	// changed means that some authority has, since the nodes were last compared.
	changed bool
}

// Run watches until ctx is done, which is no error, or until it has caught up
// if [Config.Once] is set.
func Run(ctx context.Context, cfg Config) (err error) {
	if len(cfg.Nodes) == 0 || len(cfg.Prefixes) == 0 || cfg.Report == nil {
		return errors.New("a watch needs nodes, prefixes and somewhere to report")
	}
	for _, prefix := range cfg.Prefixes {
		if err := rules.CheckPrefix(prefix); err != nil {
			return fmt.Errorf("the prefix %w", err)
		}
	}
	cfg.Nodes = withReaders(cfg.Nodes)
	hook, err := newWebhook(cfg.Webhook, cfg.Transport)
	if err != nil {
		return err
	}
	w := newWatcher(cfg)
	if w.file, err = statefile.Open(cfg.StateFile, stateHeader, &w.state); err != nil {
		return err
	}
	defer w.file.Close()
	w.resume()

	var workers sync.WaitGroup
	defer workers.Wait()
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	results := make(chan result)
	for _, n := range cfg.Nodes {
		l := w.Logs[n.Name]
		vkey, cursor := l.VKey, l.Cursor
		workers.Go(func() { followWitnessed(ctx, w.Config, n, vkey, cursor, results) })
	}
	if cfg.Once {
		return w.runOnce(ctx, results, hook)
	}
	return w.run(ctx, results, hook, &workers)
}

func newWatcher(cfg Config) *watcher {
	cfg.Expiry, cfg.Grace = cmp.Or(cfg.Expiry, DefaultExpiry), cmp.Or(cfg.Grace, DefaultGrace)
	if cfg.Once {
		cfg.Grace = 0
	}
	if cfg.Now == nil {
		cfg.Now = time.Now
	}
	cfg.Prefixes = slices.Compact(slices.Sorted(slices.Values(cfg.Prefixes)))
	return &watcher{
		Config: cfg, watched: rules.PeerPolicy{Allow: cfg.Prefixes}, changed: true,
		state: state{Logs: map[string]*log{}, Announced: map[hash]string{}, Disputes: map[string]dispute{}},
	}
}

func (w *watcher) resume() {
	for _, n := range w.Nodes {
		if w.Logs[n.Name] == nil {
			w.Logs[n.Name] = new(log)
		}
	}
	if w.Rules < rules.Version {
		// It kept too little of each key, so the logs are read again, with no second summary.
		for _, l := range w.Logs {
			summed := l.Summed
			l.reread()
			l.Summed = summed
		}
		w.Rules = rules.Version
	}
	if !slices.Equal(w.state.Prefixes, w.Config.Prefixes) {
		for _, l := range w.Logs {
			l.reread()
		}
		w.state.Prefixes = w.Config.Prefixes
	}
}

func (w *watcher) run(ctx context.Context, results <-chan result, hook *webhook, workers *sync.WaitGroup) error {
	ticker := time.NewTicker(tick)
	defer ticker.Stop()
	var delivered chan bool // nil unless the first of the outbox is on its way
	for {
		if delivered == nil && hook != nil && len(w.Outbox) > 0 {
			done, alert := make(chan bool, 1), w.Outbox[0]
			workers.Go(func() { done <- hook.postUntilAccepted(ctx, alert, w.Warn) })
			delivered = done
		}
		reading := results
		if hook != nil && len(w.Outbox) >= maxOutbox {
			reading = nil // the logs keep what is not read
		}
		select {
		case r := <-reading:
			w.handleResult(r)
		case ok := <-delivered:
			if delivered = nil; ok {
				w.Outbox = w.Outbox[1:]
				w.markUnsaved(true)
			}
		case <-ticker.C:
			w.review()
		case <-ctx.Done():
			return w.flush(hook, true)
		}
		if err := w.flush(hook, false); err != nil {
			return err
		}
	}
}

func (w *watcher) runOnce(ctx context.Context, results <-chan result, hook *webhook) (err error) {
	for left := len(w.Nodes); left > 0; {
		select {
		case r := <-results:
			if w.handleResult(r); r.isLast() {
				left--
			}
			if failure := r.failure(); failure != nil {
				err = errors.Join(err, fmt.Errorf("%s: %w", r.node, failure))
			}
		case <-ctx.Done():
			return errors.Join(ctx.Err(), w.flush(hook, true))
		}
		if err := w.flush(hook, false); err != nil {
			return err
		}
	}
	w.review()
	if err := w.flush(hook, true); err != nil {
		return err
	}
	for hook != nil && len(w.Outbox) > 0 {
		if failure := hook.post(ctx, w.Outbox[0]); failure != nil {
			err = errors.Join(err, fmt.Errorf("%w; the alerts are kept for the next run", failure))
			break
		}
		w.Outbox = w.Outbox[1:]
		w.markUnsaved(true)
	}
	return errors.Join(err, w.flush(hook, true))
}

func (w *watcher) markUnsaved(urgent bool) {
	w.unsaved, w.urgent = cmp.Or(w.unsaved, time.Now()), w.urgent || urgent
}

// flush reports the alerts, and only then saves the state that has passed them.
func (w *watcher) flush(hook *webhook, now bool) error {
	for _, alert := range w.alerts {
		if err := w.Report(alert); err != nil {
			return err
		}
		if w.markUnsaved(true); hook != nil {
			w.Outbox = append(w.Outbox, alert)
		}
	}
	w.alerts = nil
	age := time.Since(w.unsaved)
	if w.unsaved.IsZero() || !now && age < quietSave && (!w.urgent || age < tick/2) {
		return nil
	}
	w.unsaved, w.urgent = time.Time{}, false
	return w.file.Save(&w.state)
}

// A result is a page of a node's log, or why there is none.
type result struct {
	node, vkey string
	page       client.Page
	err        error
	// verdict, if set, is a check of the log's cosignatures, and there is no page.
	verdict *verdict
}

func (r result) isLast() bool {
	return r.verdict == nil && (r.err != nil || r.page.Cursor.Next == r.page.Checkpoint.Size)
}

func (r result) failure() error {
	if r.verdict != nil {
		return r.verdict.err
	}
	return r.err
}

func follow(ctx context.Context, n Node, vkey string, cursor client.Cursor, once bool, yield func(result) bool) {
	// A request waits only after one that showed the log to be in order.
	for wait := time.Duration(0); ; {
		start, r := time.Now(), result{node: n.Name}
		if r.vkey, r.err = connect(ctx, n.Reader, vkey); r.err == nil {
			vkey = r.vkey
			r.page, r.err = n.Reader.Events(ctx, cursor, wait)
		}
		if !yield(r) {
			return
		}
		switch {
		case once && r.isLast():
			return
		case r.err != nil:
			wait = 0
			clock.Sleep(ctx, tick)
		case len(r.page.Events) == 0 && wait > 0:
			clock.Sleep(ctx, tick-time.Since(start)) // or a node that never waits would have this spin
		default:
			cursor, wait = r.page.Cursor, longPoll
		}
	}
}
