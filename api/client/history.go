package client

import (
	"context"
	"errors"
	"fmt"
	"net/url"
	"slices"

	"github.com/fednode/fednode/internal/fetch"
	"github.com/fednode/fednode/internal/refusal"
	"github.com/fednode/fednode/internal/wire"
	"github.com/fednode/fednode/manifest"
	"github.com/fednode/fednode/registry/rules"
	"github.com/fednode/fednode/rotation"
	"github.com/fednode/fednode/tlog/entry"
)

// maxHistory bounds the memory that a node can make one history take.
const maxHistory = 128 << 20

// A Step is one manifest in the history of an entity.
type Step struct {
	Record
	// Unlinked, if not nil, is why the step does not follow from those before
	// it. Only events that the history does not show could make it legitimate:
	// what an authority did while it did not hold the entity, or an event of a
	// type unknown to this package.
	Unlinked error
	// Recovered means that the recovery key brought this manifest in.
	Recovered bool
	// Then is what befell the authority while this manifest was its last.
	Then []Amendment
}

// History returns, oldest first, each manifest that named entity and each
// that dropped it. It checks every proof and replays the node's rules. It
// cannot show that the node left nothing out.
func (c *Client) History(ctx context.Context, entity string) ([]Step, error) {
	h, err := c.history(ctx, entity)
	if err != nil {
		return nil, err
	}
	return h.steps, nil
}

// KeyHistory is [Client.Lookup], with every key that the entity's holder has had.
// That no revocation of a former key is left out is the node's word.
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
	h, err := c.history(ctx, holder)
	if err != nil {
		return Answer{}, nil, evasion(err, "a history")
	}
	isLookedUp := func(s Step) bool { return a.Manifest == nil || s.Manifest.Hash() == a.Manifest.Hash() }
	if h.authorities[holder] == nil || !slices.ContainsFunc(h.steps, isLookedUp) {
		return Answer{}, nil, refusal.BadReply.Errorf("the node's history of %.200q ends before its current manifest", holder)
	}
	return a, h.authorities[holder].Keys, nil
}

func (c *Client) history(ctx context.Context, entity string) (*history, error) {
	h := &history{entity: entity, authorities: map[string]*rules.Authority{}}
	for {
		x, err := c.begin(ctx)
		if err != nil {
			return nil, err
		}
		page, err := fetch.JSON[wire.History](ctx, c.site, get(fmt.Sprintf("%s%s?from=%d", wire.PathHistory, url.PathEscape(entity), h.next)))
		if err != nil {
			return nil, err
		}
		if len(page.Events) == 0 {
			return nil, refusal.BadReply.Errorf("the node sent an empty page of history")
		}
		for _, e := range page.Events {
			if err := h.add(ctx, x, e); err != nil {
				return nil, err
			}
		}
		if page.Next == nil {
			return h, nil
		}
	}
}

// history is the registry's state as far as one entity's events reveal it.
type history struct {
	entity      string
	holder      string
	authorities map[string]*rules.Authority
	// obscured means that an event of an unknown type came after the last step.
	obscured bool

	steps []Step
	next  uint64 // the least index that may follow
	bytes int
}

func (h *history) Authority(uri string) (*rules.Authority, error) { return h.authorities[uri], nil }

func (h *history) Holder(entity string) (string, error) {
	if entity != h.entity {
		return "", nil
	}
	return h.holder, nil
}

func (h *history) add(ctx context.Context, x exchange, e wire.Event) error {
	if h.bytes += len(e.Document) + len(e.Proof); h.bytes > maxHistory {
		return refusal.TooLarge.Errorf("the history is over %d bytes; read it from %s in pages", maxHistory, wire.PathHistory)
	}
	inclusion, err := x.verifier.Entry([]byte(e.Proof))
	if err != nil {
		return fmt.Errorf("the node's proof: %w", err)
	}
	if inclusion.Index < h.next {
		return refusal.BadReply.Errorf("the node's history is out of order at entry %d", inclusion.Index)
	}
	h.next = inclusion.Index + 1
	var broken error
	switch inclusion.Entry.Type {
	case entry.ManifestPublished:
		record, err := x.verifyDocument(ctx, e.Document, e.Proof)
		if err != nil {
			return err
		}
		broken = h.follow(record)
	case entry.KeyRevoked, entry.AuthorityRetired:
		amendment, err := x.verifyAmendment(ctx, e.Document, e.Proof)
		if err != nil {
			return err
		}
		broken = h.amend(amendment)
	case entry.IndexRoot, entry.PeerAdmitted, entry.PeerRemoved:
		broken = errors.New("it is no event of an authority")
	default:
		h.obscured = true
		return x.accept(ctx, inclusion.Checkpoint)
	}
	if broken != nil {
		return refusal.BadReply.Errorf("the node's history breaks the rules at entry %d: %w", inclusion.Index, broken)
	}
	return nil
}

func (h *history) amend(a Amendment) error {
	uri := a.Inclusion.Entry.Subject
	if uri != h.holder {
		return fmt.Errorf("%.200q did not hold the entity", uri)
	}
	switch change, err := a.event.Decide(h, a.Inclusion.Entry.Accepted()); {
	case err != nil && (h.obscured || uri != h.entity && errors.Is(err, refusal.NotFound)):
		// The key may be from before the authority held the entity.
		a.Unlinked = err
	case err != nil:
		return errors.New(err.Error()) // that a key was not found is no answer about the entity
	case change.Repeat:
		return errors.New("the key was revoked already")
	default:
		h.authorities[uri] = a.event.Apply(h.authorities[uri], change)
	}
	if a.Retirement != nil {
		h.holder = ""
	}
	last := &h.steps[len(h.steps)-1]
	last.Then = append(last.Then, a)
	return nil
}

// excuses reports whether events that the history does not show could explain
// a refusal. Away from the entity, an authority may have changed its keys and
// dropped the links, and a recovery may start from a key of that time.
func (h *history) excuses(err error, m *manifest.Manifest) bool {
	isRecovery := func(l rotation.Link) bool { return l.RecoveryKey() != nil }
	switch code := refusal.Of(err); {
	case h.obscured:
		return true
	case h.holder == "":
		return code == refusal.RotationRequired || code == refusal.RecoveryKeyChanged
	default:
		return code == refusal.RotationRequired && m.EntityURI() != h.entity && slices.ContainsFunc(m.Links(), isRecovery)
	}
}

func (h *history) follow(r Record) error {
	uri, covers := r.Manifest.EntityURI(), r.Manifest.Covers(h.entity)
	if uri != h.holder && !covers {
		return fmt.Errorf("the manifest has nothing to do with %.200q", h.entity)
	}
	step := Step{Record: r}
	change, err := r.publication.Decide(h, r.Inclusion.Entry.Accepted())
	if err != nil && h.excuses(err, r.Manifest) {
		step.Unlinked, h.holder, h.authorities[uri] = err, "", nil
		change, err = r.publication.Decide(h, r.Inclusion.Entry.Accepted())
	}
	if err != nil {
		return err
	}
	if change.Repeat {
		return errors.New("the manifest was current already")
	}
	step.Recovered = change.Recovered
	h.authorities[uri] = r.publication.Apply(h.authorities[uri], change)
	if h.holder = ""; covers {
		h.holder = uri
	}
	h.steps, h.obscured = append(h.steps, step), false
	return nil
}
