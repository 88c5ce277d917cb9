package node

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/fednode/fednode/internal/datadir"
	"github.com/fednode/fednode/internal/ijson"
	"github.com/fednode/fednode/internal/safefile"
	"github.com/fednode/fednode/storage"
	"github.com/fednode/fednode/tlog"
	"github.com/fednode/fednode/tlog/proof"
)

var (
	// ErrBehind means that the log has signed entries that the data folder does not contain.
	// Starting the node would fork the log.
	ErrBehind = errors.New("the log has signed entries that this folder lacks")
	// ErrUnconfirmed means that a folder is in quarantine, as after a restore, and that
	// neither its witnesses nor its operator have confirmed that it is up to date.
	ErrUnconfirmed = errors.New("cannot confirm that this folder contains every entry that its log has signed")

	errHalfRestored = errors.New("a restore into this folder was interrupted; run it again")
)

// These limit how long a start waits for peers to send their checkpoints. A start in
// quarantine depends on the answers, so it waits longer.
const (
	fetchTimeout           = 2 * time.Second
	quarantineFetchTimeout = 10 * time.Second
)

// A CheckpointFetcher asks a peer for the latest checkpoint that it has seen of the log
// with this origin. The result is empty if the peer has none.
type CheckpointFetcher func(ctx context.Context, peer storage.Peer, origin string) ([]byte, error)

// A quarantine keeps a node from signing until its folder is known to contain every entry
// that its log has signed. It is stored in hold.json, so that it survives a restart.
type quarantine struct {
	// Checkpoint is the newest known checkpoint. It is set if the folder has ever been found
	// to be behind, or if the operator has given one.
	Checkpoint string `json:"checkpoint,omitempty"`
	// Confirmed means that the operator has stated that Checkpoint is the newest.
	Confirmed bool `json:"vouched,omitzero"`
	// Unpacking is set until a restore has verified all that it has written.
	Unpacking bool `json:"unpacking,omitzero"`
	// NewOrigin is set while [Reorigin] is starting a new log with that origin.
	NewOrigin string `json:"new_origin,omitempty"`
}

// readQuarantine returns nil for a folder that is not in quarantine.
func readQuarantine(dir datadir.Dir) (*quarantine, error) {
	data, err := os.ReadFile(dir.Hold())
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	q := new(quarantine)
	if err == nil && ijson.Unmarshal(data, q) != nil {
		q = new(quarantine) // a corrupt file still means quarantine
	}
	return q, err
}

func (q *quarantine) save(dir datadir.Dir) error {
	data, err := ijson.Marshal(q)
	if err != nil {
		return err
	}
	return safefile.Replace(dir.Hold(), append(data, '\n'), 0o600)
}

func (q *quarantine) interruptedError() error {
	return fmt.Errorf("the switch to the new origin %s was interrupted; run fednode restore --new-origin again", q.NewOrigin)
}

func endQuarantine(dir datadir.Dir) error {
	return errors.Join(os.Remove(dir.Hold()), safefile.SyncDir(string(dir)))
}

// A witnessReport is what one witness says it has seen of the log.
type witnessReport struct {
	witness string
	// signed is the checkpoint that the witness returned, verified with the log's key. It is
	// zero for an outside witness, which reports only a size.
	signed proof.Checkpoint
	size   uint64
	err    error
}

// checkNotBehind fails if the folder lacks entries that the log has signed, and ends a
// quarantine once the folder is confirmed. It must run before anything is signed. Peers
// are asked at every start, because a folder can be rolled back without the node knowing.
func (n *Node) checkNotBehind(ctx context.Context, fetch CheckpointFetcher) error {
	q, err := readQuarantine(n.dir)
	if err != nil {
		return err
	}
	if q != nil && q.NewOrigin != "" {
		return q.interruptedError()
	}
	verifier, err := proof.NewVerifier(n.info.VKey)
	if err != nil {
		return err
	}
	note, _ := os.ReadFile(n.dir.Checkpoint()) // without it, the log refuses to open
	own, _ := verifier.Checkpoint(note)
	reports, err := n.askWitnesses(ctx, fetch, q, verifier, own)
	if err != nil {
		return err
	}
	if r, err := n.checkReports(ctx, reports, own, q != nil); errors.Is(err, ErrBehind) || errors.Is(err, tlog.ErrDiffers) {
		return errors.Join(err, r.remember(n.dir, q))
	} else if err != nil {
		return err
	}
	if q == nil {
		return nil
	}
	if err := confirm(reports, own.Size); err != nil && !q.Confirmed {
		return err
	}
	n.logger.Info("the quarantine has ended: the folder contains every entry that its log is known to have signed", "size", own.Size)
	return endQuarantine(n.dir)
}

// checkReports checks the reports against the journal, largest first, and returns the
// first that the journal contradicts. Unless thorough is set, it does not recompute the
// root for a report that is no newer than the node's own checkpoint.
func (n *Node) checkReports(ctx context.Context, reports []witnessReport, own proof.Checkpoint, thorough bool) (witnessReport, error) {
	size, err := n.store.Size(ctx)
	if err != nil {
		return witnessReport{}, err
	}
	slices.SortStableFunc(reports, func(a, b witnessReport) int { return cmp.Compare(b.size, a.size) })
	for _, r := range reports {
		if r.size > size {
			err = fmt.Errorf("%w: %s has it at size %d, and the journal has %d", ErrBehind, r.witness, r.size, size)
		} else if r.signed.Note != nil && r.signed.Root != own.Root && (thorough || r.size > own.Size) {
			if err = tlog.VerifyJournal(ctx, n.store, r.signed); errors.Is(err, tlog.ErrDiffers) {
				err = fmt.Errorf("%w, as reported by %s", err, r.witness)
			}
		}
		if err != nil {
			return r, err
		}
	}
	return witnessReport{}, nil
}

// remember puts the folder in quarantine because of a report that contradicts it, and
// records the report's checkpoint. That also cancels any confirmation by the operator.
func (r witnessReport) remember(dir datadir.Dir, q *quarantine) error {
	if r.witness == quarantineWitness {
		return nil
	}
	if r.signed.Note == nil {
		return (&quarantine{Checkpoint: q.Checkpoint}).save(dir)
	}
	return (&quarantine{Checkpoint: string(r.signed.Note)}).save(dir)
}

// quarantineWitness names, as if it were a witness, the checkpoint that a quarantine
// records.
const quarantineWitness = "the checkpoint recorded in hold.json"

// confirm returns nil if the witnesses show that the folder is up to date. Every witness
// must have answered, and one must have seen at least own entries. A witness that has seen
// fewer had stopped following the log, so it cannot say where the log ended.
func confirm(reports []witnessReport, own uint64) error {
	var silent []string
	var most uint64
	for _, r := range reports {
		if r.err != nil {
			silent = append(silent, fmt.Sprintf("%s (%.300s)", r.witness, r.err.Error()))
		} else if r.witness != quarantineWitness {
			most = max(most, r.size)
		}
	}
	switch {
	case silent != nil:
		return fmt.Errorf("%w: no answer from %s", ErrUnconfirmed, strings.Join(silent, ", "))
	case most == 0:
		return fmt.Errorf("%w: it has no witnesses", ErrUnconfirmed)
	case most < own:
		return fmt.Errorf("%w: it has %d entries, but its witnesses have seen only %d, so they cannot tell whether more were signed",
			ErrUnconfirmed, own, most)
	}
	return nil
}

// askWitnesses asks the node's peers, concurrently, for the latest checkpoint that they
// have seen. In quarantine it also asks the policy's witnesses, and includes the
// checkpoint that the quarantine records.
func (n *Node) askWitnesses(
	ctx context.Context, fetch CheckpointFetcher, q *quarantine, verifier *proof.Verifier, own proof.Checkpoint,
) (reports []witnessReport, err error) {
	peers, err := n.store.Peers(ctx)
	if err != nil {
		return nil, err
	}
	signedBy := func(witness string, note []byte, err error) witnessReport {
		r := witnessReport{witness: witness, err: err}
		// A checkpoint that does not verify is from an earlier log with the same origin, and
		// is ignored.
		r.signed, _ = verifier.Checkpoint(note)
		r.size = r.signed.Size
		return r
	}
	timeout, answers, asked := fetchTimeout, make(chan witnessReport), 0
	if q != nil {
		timeout, reports = quarantineFetchTimeout, []witnessReport{signedBy(quarantineWitness, []byte(q.Checkpoint), nil)}
	}
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	ask := func(question func() witnessReport) { asked++; go func() { answers <- question() }() }
	for _, p := range peers {
		if p.Established.IsZero() || p.Unlogged || p.Status == "removed" {
			continue
		}
		ask(func() witnessReport {
			if fetch == nil {
				return witnessReport{witness: p.URL, err: errors.New("it was not asked")}
			}
			note, err := fetch(ctx, p, n.info.Origin)
			return signedBy(p.URL, note, err)
		})
	}
	// Outside quarantine the policy's witnesses need not be asked, because they would refuse
	// to cosign a fork and so keep it from being published.
	if q != nil {
		for _, url := range n.policy.URLs() {
			ask(func() witnessReport {
				size, err := n.policy.Ask(ctx, url, own.Note)
				return witnessReport{witness: url, size: size, err: err}
			})
		}
	}
	for range asked {
		reports = append(reports, <-answers)
	}
	return reports, nil
}
