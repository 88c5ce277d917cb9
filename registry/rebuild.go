package registry

import (
	"cmp"
	"context"
	"errors"
	"math"

	"github.com/fednode/fednode/manifest"
	"github.com/fednode/fednode/registry/rules"
	"github.com/fednode/fednode/storage"
	"github.com/fednode/fednode/tlog/entry"
)

// Reenter appends previously logged events to a store that no registry has open. It keeps their
// leaves unchanged, and runs the rules again to compute their effects.
//
// It calls refused for each event that the rules refuse. refused returns the effect with which to
// append the event anyway, or nil to leave the event out.
func Reenter(
	ctx context.Context, store storage.Store, events []storage.Event, refused func(storage.Event, error) (*storage.Effect, error),
) error {
	proposals, errs := make([]proposal, len(events)), make([]error, len(events))
	inParallel(len(events), func(i int) { proposals[i], errs[i] = proposalOf(events[i]) })
	return store.Update(ctx, func(tx storage.Tx) error {
		for i, e := range events {
			d, err := decision{effect: anchorEffect(proposals[i].leaf)}, errs[i]
			if p := proposals[i]; err == nil && p.event != nil {
				d, err = p.decide(tx, p.leaf.Time)
			}
			if err != nil || d.effect == nil {
				d.effect, err = refused(e, cmp.Or(err, errors.New("it changes nothing")))
			}
			e.Index = tx.Size()
			if err == nil && d.effect != nil {
				err = tx.Append(e, *d.effect)
			}
			if err != nil {
				return err
			}
		}
		return nil
	})
}

func proposalOf(e storage.Event) (p proposal, err error) {
	if p.leaf, err = entry.Parse(e.Leaf); err != nil {
		return p, err
	}
	p.isLogged = true // p.policy stays nil: the peer policy was applied when the event was first logged
	p.event, err = rules.Read(p.leaf, e.Document, manifest.Policy{At: p.leaf.Accepted(), MaxValidity: math.MaxInt64})
	return p, err
}
