package peers

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/fednode/fednode/api/client"
	"github.com/fednode/fednode/internal/refusal"
	"github.com/fednode/fednode/peers/evidence"
	"github.com/fednode/fednode/registry"
	"github.com/fednode/fednode/storage"
)

// The kinds of conflict that have no proof behind them.
const (
	kindFault = "fault"
	kindCall  = "call"
)

// isMisconduct reports a message that failed its checks or its limits. That a
// peer is down, or says no, is none, nor is any failure of this node's own.
func isMisconduct(err error) bool {
	switch refusal.Of(err) {
	case "", refusal.Unavailable, refusal.Unreachable, refusal.PeerRefused, refusal.FetchRefused:
		return false
	default:
		return true
	}
}

// clip bounds a message in which a peer has had a say.
func clip(message string) string { return fmt.Sprintf("%.1000s", strings.ToValidUTF8(message, "?")) }

// recordFault keeps the first fault of each code, or of each pair of checkpoints.
func (f *Federation) recordFault(ctx context.Context, p storage.Peer, fault error) error {
	c := storage.Conflict{Kind: kindFault, Code: string(refusal.Of(fault)), Detail: clip(fault.Error())}
	if e, ok := errors.AsType[*checkpointError](fault); ok {
		data, err := e.evidence.Marshal()
		if err != nil {
			return err
		}
		if c.Evidence, c.Hash = string(data), e.pair; e.evidence.Kind == evidence.Fork {
			c.Kind = evidence.Fork
		}
	}
	return f.recordConflicts(ctx, p, c)
}

// refused returns the conflict for an offer that the rules did not accept.
func (f *Federation) refused(ctx context.Context, from storage.Peer, o registry.Offer, proof string, cause error) (storage.Conflict, error) {
	e := evidence.Evidence{Kind: evidence.Refusal, VKey: from.VKey, Document: string(o.Document), Proof: proof}
	code, detail := string(refusal.Of(cause)), cause.Error()
	if errors.Is(cause, refusal.RotationRequired) || errors.Is(cause, refusal.StaleManifest) {
		equivocation, ok, err := f.findEquivocation(ctx, e)
		if err != nil {
			return storage.Conflict{}, err
		}
		if ok {
			// A code of its own gives it room of its own in the store.
			e, code = equivocation, evidence.Equivocation
			detail = "key " + e.Signer + " signed two successors, and this node keeps the one that it saw first"
		}
	}
	data, err := e.Marshal()
	return storage.Conflict{
		Kind: e.Kind, Code: code, Hash: o.Entry.SHA256, Subject: o.Entry.Subject, Detail: clip(detail), Evidence: string(data),
	}, err
}

func (f *Federation) recordConflicts(ctx context.Context, p storage.Peer, conflicts ...storage.Conflict) error {
	if len(conflicts) == 0 {
		return nil
	}
	for i := range conflicts {
		c := &conflicts[i]
		c.Time, c.PeerID, c.NodeID = f.now(), p.ID, p.NodeID
	}
	kept, err := f.store.AddConflicts(ctx, conflicts)
	if len(kept) > 0 {
		f.logger.Warn("recorded conflicts with a peer", "peer", p.ID, "count", len(kept), "first_id", kept[0].ID, "first_code", kept[0].Code)
	}
	return err
}

// Conflicts returns up to limit conflicts, oldest first, starting at the id
// from. next is the id to go on from, or zero.
func (f *Federation) Conflicts(ctx context.Context, from uint64, limit int) (page []client.Conflict, next uint64, err error) {
	stored, next, err := f.store.Conflicts(ctx, from, limit)
	view := f.registry.View()
	for _, c := range stored {
		d := client.Conflict{ID: c.ID, Time: c.Time, PeerID: c.PeerID, NodeID: c.NodeID, Kind: c.Kind, Code: c.Code, Subject: c.Subject, Detail: c.Detail}
		if c.Evidence != "" {
			d.Evidence = []byte(c.Evidence)
		}
		if c.Kind == evidence.Refusal {
			_, missing := view.Document(ctx, c.Hash)
			if d.Resolved = missing == nil; !errors.Is(missing, refusal.NotFound) {
				err = cmp.Or(err, missing)
			}
		}
		page = append(page, d)
	}
	return page, next, err
}
