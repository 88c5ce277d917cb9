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
	// ErrBehind means that the log has signed more than its folder holds. To go on
	// would fork it.
	ErrBehind = errors.New("the log has signed entries that this folder lacks")
	// ErrUnconfirmed means that a folder was restored, and that no one has said how
	// far its log had got.
	ErrUnconfirmed = errors.New("this folder may be older than its log, and nothing shows that it is not")

	errHalfRestored = errors.New("a restore into this folder was cut short; run it again")
)

// An ordinary start waits only canvassTime for peers. One that depends on their
// answers waits for longer.
const (
	canvassTime     = 2 * time.Second
	heldCanvassTime = 10 * time.Second
)

// A Canvass asks a peer for the newest checkpoint that it holds of the log with
// this origin. The answer is empty if it has none.
type Canvass func(ctx context.Context, peer storage.Peer, origin string) ([]byte, error)

// A hold keeps a folder from signing until it is known to have all that its log
// has signed. It is a file, so no restart gets round it.
type hold struct {
	// Checkpoint is the newest that is known of, if the folder has ever lacked it.
	Checkpoint string `json:"checkpoint,omitempty"`
	// Vouched means that the operator has given a checkpoint as the newest.
	Vouched bool `json:"vouched,omitzero"`
	// Unpacking is set until a restore has verified all that it has written.
	Unpacking bool `json:"unpacking,omitzero"`
	// NewOrigin is set while the log is being started anew under that name.
	NewOrigin string `json:"new_origin,omitempty"`
}

// readHold returns nil for a folder that has none.
func readHold(dir datadir.Dir) (*hold, error) {
	data, err := os.ReadFile(dir.Hold())
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	h := new(hold)
	if err == nil && ijson.Unmarshal(data, h) != nil {
		h = new(hold) // it holds all the same
	}
	return h, err
}

func (h *hold) save(dir datadir.Dir) error {
	data, err := ijson.Marshal(h)
	if err != nil {
		return err
	}
	return safefile.Replace(dir.Hold(), append(data, '\n'), 0o600)
}

func (h *hold) cutShort() error {
	return fmt.Errorf("the move to the origin %s was cut short; run fednode restore --new-origin again", h.NewOrigin)
}

func release(dir datadir.Dir) error {
	return errors.Join(os.Remove(dir.Hold()), safefile.SyncDir(string(dir)))
}

// A testimony is what one witness says of the log.
type testimony struct {
	witness string
	// signed is the log's own word. An outside witness gives only a size.
	signed proof.Checkpoint
	size   uint64
	err    error
}

// checkNotBehind comes before anything is signed. Peers are asked at every
// start, since a folder can be put back without a word to the node.
func (n *Node) checkNotBehind(ctx context.Context, canvass Canvass) error {
	h, err := readHold(n.dir)
	if err != nil {
		return err
	}
	if h != nil && h.NewOrigin != "" {
		return h.cutShort()
	}
	verifier, err := proof.NewVerifier(n.info.VKey)
	if err != nil {
		return err
	}
	note, _ := os.ReadFile(n.dir.Checkpoint()) // without it, the log refuses to open
	own, _ := verifier.Checkpoint(note)
	heard, err := n.hearWitnesses(ctx, canvass, h, verifier, own)
	if err != nil {
		return err
	}
	if t, err := n.weigh(ctx, heard, own, h != nil); errors.Is(err, ErrBehind) || errors.Is(err, tlog.ErrDiffers) {
		return errors.Join(err, t.remember(n.dir, h))
	} else if err != nil {
		return err
	}
	if h == nil {
		return nil
	}
	if err := confirm(heard, own.Size); err != nil && !h.Vouched {
		return err
	}
	n.logger.Info("the folder has all that its log is known to have signed", "size", own.Size)
	return release(n.dir)
}

// weigh returns the testimony, if any, that the journal does not bear out. Unless it is
// thorough, it takes one that is older than the node's own checkpoint as read.
func (n *Node) weigh(ctx context.Context, heard []testimony, own proof.Checkpoint, thorough bool) (testimony, error) {
	size, err := n.store.Size(ctx)
	if err != nil {
		return testimony{}, err
	}
	slices.SortStableFunc(heard, func(a, b testimony) int { return cmp.Compare(b.size, a.size) })
	for _, t := range heard {
		if t.size > size {
			err = fmt.Errorf("%w: %s has it at size %d, and the journal has %d", ErrBehind, t.witness, t.size, size)
		} else if t.signed.Note != nil && t.signed.Root != own.Root && (thorough || t.size > own.Size) {
			if err = tlog.Holds(ctx, n.store, t.signed); errors.Is(err, tlog.ErrDiffers) {
				err = fmt.Errorf("%w, which %s has", err, t.witness)
			}
		}
		if err != nil {
			return t, err
		}
	}
	return testimony{}, nil
}

// remember holds the folder to what a witness has said against it. That also
// disproves the operator's word.
func (t testimony) remember(dir datadir.Dir, h *hold) error {
	if t.witness == holdWitness {
		return nil
	}
	if t.signed.Note == nil {
		return (&hold{Checkpoint: h.Checkpoint}).save(dir)
	}
	return (&hold{Checkpoint: string(t.signed.Note)}).save(dir)
}

const holdWitness = "a checkpoint seen before"

// confirm wants an answer from every witness. One that has less than the folder
// has itself had stopped listening, and cannot say where the log ended.
func confirm(heard []testimony, own uint64) error {
	var silent []string
	var most uint64
	for _, t := range heard {
		if t.err != nil {
			silent = append(silent, fmt.Sprintf("%s (%.300s)", t.witness, t.err.Error()))
		} else if t.witness != holdWitness {
			most = max(most, t.size)
		}
	}
	switch {
	case silent != nil:
		return fmt.Errorf("%w: no answer from %s", ErrUnconfirmed, strings.Join(silent, ", "))
	case most == 0:
		return fmt.Errorf("%w: it has no witnesses", ErrUnconfirmed)
	case most < own:
		return fmt.Errorf("%w: it has %d entries, and its witnesses had seen only %d", ErrUnconfirmed, own, most)
	}
	return nil
}

func (n *Node) hearWitnesses(ctx context.Context, canvass Canvass, h *hold, verifier *proof.Verifier, own proof.Checkpoint) (heard []testimony, err error) {
	peers, err := n.store.Peers(ctx)
	if err != nil {
		return nil, err
	}
	signedBy := func(witness string, note []byte, err error) testimony {
		t := testimony{witness: witness, err: err}
		// One that fails is of an earlier log with the same origin, and says nothing.
		t.signed, _ = verifier.Checkpoint(note)
		t.size = t.signed.Size
		return t
	}
	patience, answers, asked := canvassTime, make(chan testimony), 0
	if h != nil {
		patience, heard = heldCanvassTime, []testimony{signedBy(holdWitness, []byte(h.Checkpoint), nil)}
	}
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	ask := func(question func() testimony) { asked++; go func() { answers <- question() }() }
	for _, p := range peers {
		if p.Established.IsZero() || p.Unlogged || p.Status == "removed" {
			continue
		}
		ask(func() testimony {
			if canvass == nil {
				return testimony{witness: p.URL, err: errors.New("it was not asked")}
			}
			note, err := canvass(ctx, p, n.info.Origin)
			return signedBy(p.URL, note, err)
		})
	}
	// At any other start the policy itself keeps a second history from being published.
	if h != nil {
		for _, url := range n.policy.URLs() {
			ask(func() testimony {
				size, err := n.policy.Ask(ctx, url, own.Note)
				return testimony{witness: url, size: size, err: err}
			})
		}
	}
	for range asked {
		heard = append(heard, <-answers)
	}
	return heard, nil
}
