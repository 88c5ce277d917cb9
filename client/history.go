package client

import (
	"context"
	"errors"
	"fmt"
	"net/url"

	"github.com/fednode/fednode/internal/fetch"
	"github.com/fednode/fednode/internal/refusal"
	"github.com/fednode/fednode/internal/wire"
	"github.com/fednode/fednode/manifest"
	"github.com/fednode/fednode/registry/rules"
	"github.com/fednode/fednode/rotation"
	"github.com/fednode/fednode/tlog/proof"
)

// A Step is one manifest in the history of an entity.
type Step struct {
	Record
	// Unlinked, if not nil, is why the step does not follow from those before
	// it. Only what an authority did while it did not hold the entity could make
	// it legitimate, and the history does not show that.
	Unlinked error
	// Recovered means that the recovery key brought this manifest in.
	Recovered bool
	// Granted is set if the manifest is that of the step before, and was logged again
	// to grant it these entities.
	Granted []string
	// Backfilled are keys that the manifest added as ancestors of a known key. They
	// verify no signature.
	Backfilled []rotation.Key
	// Then is what befell the authority while this manifest was its last, and Notes are
	// the other entries about it of that time.
	Then  []Amendment
	Notes []Note
}

// A Note is an entry about an authority that changes none of its keys. One of Suspension
// and Rival is set.
type Note struct {
	Suspension *rules.Suspension
	// Rival is a refused manifest whose keys may revoke the key that they succeed.
	Rival     *manifest.Manifest
	Proof     []byte
	Inclusion proof.Inclusion
}

// History returns all the steps of [Client.WalkHistory] at once. Prefer that for an
// authority that is not trusted to keep its history small.
func (c *Client) History(ctx context.Context, entity string) (steps []Step, err error) {
	if err := c.WalkHistory(ctx, entity, func(s Step) error { steps = append(steps, s); return nil }); err != nil {
		return nil, err
	}
	return steps, nil
}

// WalkHistory visits, oldest first, each manifest that held entity and each that dropped it.
// It checks every proof and replays the node's rules, and keeps only one page in memory. It
// cannot show that the node left nothing out. An error from visit ends the walk.
func (c *Client) WalkHistory(ctx context.Context, entity string, visit func(Step) error) error {
	return c.walk(ctx, c.newReplay(entity, visit))
}

// walkOwn is [Client.WalkHistory] for an authority's own events, without those of others that
// have held its URI. It returns the authority after them, or nil.
func (c *Client) walkOwn(ctx context.Context, authority string, visit func(Step) error) (*rules.Authority, error) {
	h := c.newReplay(authority, visit)
	h.isOwn = true
	err := c.walk(ctx, h)
	return h.authorities[authority], err
}

// KeyHistory is [Client.Lookup], with every key that the entity's holder has had. Pass that
// to [rules.KeyPeriods] to learn which keys verify signatures. That no revocation of a former
// key is left out is not verified.
func (c *Client) KeyHistory(ctx context.Context, entity string) (Answer, rotation.History, error) {
	a, err := c.Lookup(ctx, entity)
	var holder string
	switch {
	case a.Manifest != nil:
		holder = a.Manifest.EntityURI()
	case a.Revocation != nil:
		holder = a.Revocation.EntityURI()
	default:
		return a, nil, err
	}
	reached := a.Manifest == nil
	authority, err := c.walkOwn(ctx, holder, func(s Step) error {
		reached = reached || s.Manifest.Hash() == a.Manifest.Hash()
		return nil
	})
	if err != nil {
		return Answer{}, nil, evasion(err, "a history")
	}
	if authority == nil || !reached {
		return Answer{}, nil, refusal.BadReply.Errorf("the node's history of %.200q ends before its current manifest", holder)
	}
	return a, authority.Keys, nil
}

func (c *Client) walk(ctx context.Context, h *replay) error {
	for isFirst := true; ; isFirst = false {
		x, err := c.begin(ctx)
		if err != nil {
			return err
		}
		page, err := fetch.JSON[wire.History](ctx, c.site, get(fmt.Sprintf("%s%s?from=%d&grants=true", wire.PathHistory, url.PathEscape(h.entity), h.next)))
		if !isFirst && errors.Is(err, ErrNotFound) {
			err = evasion(err, "the rest of a history")
		}
		if err != nil {
			return err
		}
		if len(page.Events) == 0 {
			return refusal.BadReply.Errorf("the node sent an empty page of history")
		}
		for _, e := range page.Events {
			if err := h.add(ctx, x, e); err != nil {
				return err
			}
		}
		if page.Next != nil {
			continue
		}
		if h.step == nil {
			return refusal.BadReply.Errorf("the node's history has no manifest")
		}
		return h.finishStep()
	}
}
