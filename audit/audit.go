// Package audit checks a node's log from outside, and trusts nothing but its key.
//
// [Run] reads the tiles and recomputes the signed root. It then fetches every
// document, replays every event through the rules that the node itself must
// apply, and recomputes each root of the lookup tree. Whatever is wrong is a
// [Finding], which names an entry and a rule.
package audit

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"time"

	"github.com/fednode/fednode/audit/internal/statefile"
	"github.com/fednode/fednode/internal/clock"
	"github.com/fednode/fednode/internal/refusal"
	"github.com/fednode/fednode/registry/rules"
	"github.com/fednode/fednode/tlog/proof"
)

const (
	// maxFindings ends the audit of a log that is wrong throughout.
	maxFindings = 100

	// A node has one second to log the root of a change. rootPatience allows for
	// a busy one several times over.
	rootPatience = 5 * time.Second
	rootPoll     = 100 * time.Millisecond
)

// Config describes an audit. It needs VKey, and one of URL and Dir.
type Config struct {
	// URL is a node's base URL. Dir is a data folder that no node is running in.
	URL, Dir string
	// VKey is the log's key.
	VKey string
	// StateFile, if set, keeps what has been audited. The next run checks that the
	// log extends that, and replays only the rest, or everything if Full is set.
	StateFile string
	Full      bool
	// Witnesses are keys of witnesses, of which Quorum must have cosigned a
	// checkpoint of the audited history; zero is all.
	Witnesses []string
	Quorum    int
	// Transport makes the requests. Redirects are never followed.
	Transport http.RoundTripper
	// Progress, if set, is told how many of the log's entries have been replayed.
	Progress func(done, total uint64)
}

// A Finding is a fault of the log, or of the node that serves it.
type Finding struct {
	// Index is that of the entry at fault, or of the first that may be.
	Index uint64 `json:"index"`
	// Rule is a stable code, such as "rotation_required" or "index_mismatch".
	Rule   string `json:"rule"`
	Detail string `json:"detail"`
	// Signed means that the log's key vouches for the fault. Any other could be
	// the work of whoever carried the reply.
	Signed bool `json:"signed"`
	// Checkpoints are the two of a log that forked or shrank.
	Checkpoints []string `json:"checkpoints,omitempty"`
}

// A halt is a finding past which the audit cannot go.
type halt struct{ Finding }

func (h halt) Error() string { return h.Detail }

func haltf(index uint64, rule refusal.Code, format string, args ...any) halt {
	return halt{Finding{Index: index, Rule: string(rule), Detail: fmt.Sprintf(format, args...)}}
}

// A Report is the outcome of an audit. The log has passed if it has no findings.
type Report struct {
	// Checkpoint is the newest that the tiles were shown to match.
	Checkpoint proof.Checkpoint
	// This run replayed the entries from index From up to, but without, To.
	From, To uint64
	// Upgraded means that the state file was from an auditor of earlier rules, so that the
	// entries before From had to be replayed again too.
	Upgraded bool
	Counts
	// Entities is how many are held. Unindexed is how many of the last entries
	// changed some, and are in no root yet.
	Entities, Unindexed int
	// Witnessed is the checkpoint that Cosignatures are on, if any were demanded.
	Witnessed    proof.Checkpoint
	Cosignatures []proof.Cosignature
	// Findings include the signed ones of earlier runs.
	Findings []Finding
}

type auditor struct {
	cfg      Config
	source   source
	verifier *proof.Verifier
	state    *state
	// newest is the checkpoint in the state.
	newest proof.Checkpoint
}

// Run audits a log up to its present checkpoint. An error means that the audit
// did not finish; the report then holds what it found so far.
func Run(ctx context.Context, cfg Config) (report Report, err error) {
	a := &auditor{cfg: cfg, state: newState(cfg.VKey)}
	if a.verifier, err = proof.NewVerifier(cfg.VKey); err != nil {
		return Report{}, err
	}
	if a.source, err = openSource(cfg); err != nil {
		return Report{}, err
	}
	defer a.source.close()
	file, err := statefile.Open(cfg.StateFile, stateHeader, a.state)
	if err != nil {
		return Report{}, err
	}
	defer file.Close()
	s := a.state
	report.Upgraded = s.AuditorRules < rules.Version && s.Next > 0 && !cfg.Full
	if !cfg.Full {
		report.From = s.Next
	}
	if err := a.resume(); err != nil {
		return Report{}, err
	}

	checkpoint, fork := s.Checkpoint, s.Fork
	err = a.run(ctx, &report)
	report.Checkpoint, report.To, report.Counts, report.Findings = a.newest, s.Next, s.Counts, slices.Clone(s.Findings)
	report.Entities, report.Unindexed = len(s.holders), len(s.Pending)
	if h, halted := errors.AsType[halt](err); halted {
		if err = nil; h.Signed {
			s.Fork = cmp.Or(s.Fork, &h.Finding)
		} else {
			report.Findings = append(report.Findings, h.Finding)
		}
	}
	if s.Fork != nil {
		report.Findings = append(report.Findings, *s.Fork)
	}
	if s.Next != report.From || report.Upgraded || s.Checkpoint != checkpoint || s.Fork != fork {
		err = errors.Join(err, file.Save(s))
	}
	return report, err
}

func (a *auditor) resume() (err error) {
	s := a.state
	if s.VKey != a.cfg.VKey {
		return fmt.Errorf("%s is the state of an audit of another log, with the key %s; name another state file", a.cfg.StateFile, s.VKey)
	}
	if s.Checkpoint != "" {
		if a.newest, err = a.verifier.Checkpoint([]byte(s.Checkpoint)); err != nil {
			return fmt.Errorf("%s is damaged: %s", a.cfg.StateFile, err.Error())
		}
	}
	// An auditor of the first rules kept too little of each key, so its replay is done again.
	if a.cfg.Full || s.AuditorRules < rules.Version {
		fresh := newState(s.VKey)
		fresh.Checkpoint, fresh.Edge, fresh.Fork = s.Checkpoint, s.Edge, s.Fork
		fresh.AuditorRules = rules.Version
		*s = *fresh
	}
	s.derive()
	return nil
}

func (a *auditor) run(ctx context.Context, report *Report) (err error) {
	// This one comes first, so that the newest cannot be older.
	if report.Witnessed, report.Cosignatures, err = a.witnessed(ctx); err != nil {
		return err
	}
	if err := a.catchUp(ctx, report.Witnessed); err != nil {
		report.Cosignatures = nil
		return err
	}
	if a.cfg.Dir != "" || a.state.Roots == 0 {
		return nil
	}
	size, deadline := a.state.Next, time.Now().Add(rootPatience)
	for len(a.state.Pending) > 0 && a.state.Pending[0].Index < size && len(a.state.Findings) < maxFindings {
		if time.Now().After(deadline) {
			return haltf(a.state.Pending[0].Index, refusal.IndexStale, "no root has taken in this change after %s, so lookups do not show it", rootPatience)
		}
		if !clock.Sleep(ctx, rootPoll) {
			return ctx.Err()
		}
		if err := a.catchUp(ctx, proof.Checkpoint{}); err != nil {
			return err
		}
	}
	return nil
}

func (a *auditor) witnessed(ctx context.Context) (c proof.Checkpoint, cosignatures []proof.Cosignature, err error) {
	if a.cfg.Quorum == 0 && len(a.cfg.Witnesses) == 0 {
		return c, nil, nil
	}
	quorum, err := proof.NewQuorum(a.cfg.Quorum, a.cfg.Witnesses...)
	if err != nil {
		return c, nil, err
	}
	if c, err = a.checkpoint(ctx, quorum.Needed(), a.cfg.Witnesses); err != nil {
		return c, nil, err
	}
	if cosignatures, err = quorum.Check(c); err != nil {
		return c, nil, err
	}
	return c, cosignatures, nil
}

func (a *auditor) checkpoint(ctx context.Context, cosignatures int, witnesses []string) (proof.Checkpoint, error) {
	note, err := a.source.checkpoint(ctx, cosignatures, witnesses)
	if err != nil {
		return proof.Checkpoint{}, err
	}
	return a.verifier.Checkpoint(note)
}

// catchUp audits the log's present checkpoint, which must extend the one in
// the state, and the one given.
func (a *auditor) catchUp(ctx context.Context, witnessed proof.Checkpoint) error {
	c, err := a.checkpoint(ctx, 0, nil)
	if err != nil {
		return err
	}
	tiles, err := a.checkTiles(ctx, c, witnessed)
	if err != nil {
		return err
	}
	a.newest, a.state.Checkpoint, a.state.Edge = c, string(c.Note), tiles.edge
	for chunk, err := range a.read(ctx, tiles) {
		for _, e := range chunk {
			if len(a.state.Findings) >= maxFindings {
				return nil
			}
			a.state.replay(e)
		}
		if a.cfg.Progress != nil {
			a.cfg.Progress(a.state.Next, c.Size)
		}
		if err = cmp.Or(ctx.Err(), err); err != nil {
			return err
		}
	}
	return ctx.Err()
}
