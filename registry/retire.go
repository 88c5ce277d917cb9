package registry

import (
	"context"
	"crypto/sha256"
	"errors"
	"time"

	"github.com/fednode/fednode/internal/refusal"
	"github.com/fednode/fednode/manifest"
	"github.com/fednode/fednode/registry/rules"
	"github.com/fednode/fednode/storage"
	"github.com/fednode/fednode/tlog/entry"
)

// Retire ends an authority and frees its entities.
func (r *Registry) Retire(ctx context.Context, retirement rules.Retirement) (Record, error) {
	return r.propose(ctx, newProposal(&retirement, entry.AuthorityRetired, retirement.EntityURI, retirement.Bytes()))
}

// Resume serves an authority again after a peer's retirement has suspended it. It does nothing if
// the authority is not suspended.
func (r *Registry) Resume(ctx context.Context, authority, reason string) error {
	a, err := r.State(ctx).Authority(authority)
	if a == nil || !a.Suspended {
		return err
	}
	s := &rules.Suspension{Retirement: &rules.Retirement{EntityURI: authority, Manifest: a.Hash, Reason: reason}, Lifted: true}
	_, err = r.propose(ctx, newProposal(s, entry.AuthorityResumed, authority, s.Bytes()))
	return err
}

func isRetirement(entryType string) bool {
	return entryType == entry.AuthorityRetired || entryType == entry.AuthoritySuspended
}

// prepareRetirement turns a peer's retirement into a retirement at this node if the policy follows
// the peer's retirements, and otherwise into a suspension. A peer's suspension always stays a
// suspension.
func (p proposal) prepareRetirement(document []byte) (decider, error) {
	if !p.policy.FollowRetirements {
		p.leaf.Type = entry.AuthoritySuspended
	}
	var err error
	if p.event, err = rules.Read(p.leaf, document, manifest.Policy{}); err != nil {
		return nil, err
	}
	p.document = document
	return func(tx storage.Tx, at time.Time) (decision, error) {
		p, err := p.forCurrentManifest(tx)
		if err != nil {
			return decision{}, err
		}
		// Do not log the same suspension twice: if the operator has lifted it, it stays lifted.
		if known, err := tx.HasDocument(p.leaf.SHA256); err != nil || known && p.leaf.Type == entry.AuthoritySuspended {
			return decision{}, err
		}
		d, err := p.decide(tx, at)
		switch {
		case err == nil && p.leaf.Type == entry.AuthoritySuspended:
			d.remark = refusal.RetiredByPeer.Errorf("the peer has retired this authority, which came from it alone, so it is no longer served here")
		case errors.Is(err, refusal.NotFound):
			return decision{}, nil
		case refusal.Of(err) != "":
			err = refusal.RetiredByPeer.Errorf("the peer has retired this authority, and it is still served here: %s", err.Error())
		}
		return d, err
	}, nil
}

// forCurrentManifest handles a retirement that names a manifest which this node did not accept. It
// rewrites the retirement to name the authority's current manifest here. The rules then decide
// whether that manifest came from the peer.
func (p proposal) forCurrentManifest(tx storage.Tx) (proposal, error) {
	retirement, ok := p.event.(*rules.Retirement)
	if !ok {
		retirement = p.event.(*rules.Suspension).Retirement
	}
	if known, err := tx.HasDocument(retirement.Manifest); known || err != nil {
		return p, err
	}
	current, _, err := tx.Authority(retirement.EntityURI)
	if err != nil {
		return p, unlessNotFound(err)
	}
	// A retirement that is older than the current manifest is about an earlier authority with the
	// same URI.
	leaf, err := storedLeaf(current)
	if err != nil || !p.leaf.AcceptedAt.After(leaf.Accepted()) {
		return p, err
	}
	p.document = (&rules.Retirement{EntityURI: retirement.EntityURI, Manifest: current.Hash, Reason: retirement.Reason}).Bytes()
	p.leaf.SHA256 = sha256.Sum256(p.document)
	p.event, err = rules.Read(p.leaf, p.document, manifest.Policy{})
	return p, err
}
