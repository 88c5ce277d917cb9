package peers

import (
	"cmp"
	"context"
	"errors"
	"math"

	"github.com/fednode/fednode/internal/refusal"
	"github.com/fednode/fednode/manifest"
	"github.com/fednode/fednode/registry"
	"github.com/fednode/fednode/registry/rules"
	"github.com/fednode/fednode/storage"
	"github.com/fednode/fednode/tlog/entry"
)

// A recorder stores what has come of one peer's offers, in their order: a conflict for each
// refusal, and a dispute for as long as the peer's last word on an authority contradicts this node.
type recorder struct {
	*Federation
	from storage.Peer
	// disputes are the peer's disputes about manifests, by subject.
	disputes map[string]storage.Dispute

	// queued are conflicts yet to be stored, and size is that of their evidence.
	queued []storage.Conflict
	size   int

	refused uint64
	// opened means that a dispute has been opened, or has had its conflict replaced.
	opened bool
	// outrun are the subjects of revocations that may have hit the peer's current key, and
	// not this node's.
	outrun []string
}

// recordOutcomes takes the refusals that [registry.Registry.Replicate] has returned. prove
// gives the proof of an offer.
func (f *Federation) recordOutcomes(ctx context.Context, from storage.Peer, offers []registry.Offer, refusals []error, prove func(int) string) (*recorder, error) {
	r := &recorder{Federation: f, from: from}
	if len(offers) == 0 {
		return r, nil
	}
	var err error
	if r.disputes, err = f.manifestDisputes(ctx, from.ID); err != nil {
		return nil, err
	}
	last := map[string]int{}
	for i, o := range offers {
		if isManifest(o) || isRetirement(o) {
			last[o.Entry.Subject] = i
		}
	}
	for i, o := range offers {
		cause := refusals[i]
		if cause == nil && isManifest(o) && last[o.Entry.Subject] == i {
			cause, err = f.checkStillServed(ctx, from, o)
		}
		if err == nil {
			err = r.record(ctx, o, cause, func() string { return prove(i) })
		}
		if err = cmp.Or(err, ctx.Err()); err != nil {
			return nil, err
		}
	}
	return r, r.flush(ctx)
}

func isRetirement(o registry.Offer) bool {
	return o.Entry.Type == entry.AuthorityRetired || o.Entry.Type == entry.AuthoritySuspended
}

// checkStillServed returns a refusal if a peer's last manifest, which this node may have accepted
// once, has a key that has since ended here in a way that the peer will not follow.
func (f *Federation) checkStillServed(ctx context.Context, from storage.Peer, o registry.Offer) (cause, err error) {
	subject := o.Entry.Subject
	if head, err := f.store.Head(ctx, subject); err != nil || head == o.Entry.SHA256 {
		return nil, err
	}
	if _, verdict, err := f.disputeOf(ctx, o.Document, subject, f.policyOf(from).Covers(subject)); verdict != disputed {
		return nil, err
	}
	return refusal.KeyRevoked.Errorf("public_key: the peer serves a key that contradicts those which this node has now"), nil
}

func (r *recorder) record(ctx context.Context, o registry.Offer, cause error, prove func() string) error {
	subject := o.Entry.Subject
	switch {
	case cause == nil && (isRetirement(o) || isManifest(o)):
		return r.endDispute(ctx, subject)
	case cause == nil && o.Entry.Type == entry.KeyRevoked:
		return r.recordRevocation(ctx, o, prove)
	case cause == nil:
		return nil
	}
	c, err := r.conflictOf(ctx, r.from, o, prove(), cause)
	if err != nil {
		return err
	}
	if errors.Is(cause, refusal.RetiredByPeer) {
		return r.recordRetirement(ctx, o, c)
	}
	r.refused++
	if isManifest(o) {
		d, verdict, err := r.disputeOf(ctx, o.Document, subject, r.policyOf(r.from).Covers(subject))
		if verdict == disputed {
			return r.open(ctx, d, c)
		}
		if verdict == outdated {
			err = r.endDispute(ctx, subject)
		}
		if err != nil {
			return err
		}
	}
	if ok, err := r.isRevocationDisputed(ctx, o, cause); err != nil {
		return err
	} else if ok {
		return r.open(ctx, storage.Dispute{Subject: subject, Key: o.Entry.SHA256[:], Related: true}, c)
	}
	return r.queue(ctx, o, c)
}

// recordRevocation takes one that has been accepted. While the peer's manifests are refused, its
// id may be another key's here. It is then kept as a conflict, to be offered again after them.
func (r *recorder) recordRevocation(ctx context.Context, o registry.Offer, prove func() string) error {
	subject := o.Entry.Subject
	revocation, err := manifest.ParseRevocation(o.Document)
	if err != nil {
		return err
	}
	a, err := r.registry.State(ctx).Authority(subject)
	if a == nil {
		return err
	}
	if isOutrun, err := r.revocationContradicts(ctx, o); err != nil {
		return err
	} else if isOutrun {
		r.outrun = append(r.outrun, subject)
	}
	if _, isDisputed := r.disputes[subject]; !isDisputed || a.HasKey(revocation.Key().Public) {
		return nil
	}
	cause := refusal.NotFound.Errorf("key_id: a key with this id is revoked here, and the peer, whose manifest was refused, may mean another")
	c, err := r.conflictOf(ctx, r.from, o, prove(), cause)
	if err != nil {
		return err
	}
	return r.queue(ctx, o, c)
}

// queue keeps manifests from crowding out revocations, and one authority's from crowding out
// another's. A peer can make up any number of authorities that it may not bring, so those share.
func (r *recorder) queue(ctx context.Context, o registry.Offer, c storage.Conflict) error {
	switch {
	case o.Entry.Type != entry.KeyRevoked && o.Entry.Type != entry.RivalRecorded:
	case c.Code == string(refusal.NotAllowed):
		c.Quota = entry.KeyRevoked
	default:
		c.Quota = c.Subject
	}
	r.queued, r.size = append(r.queued, c), r.size+len(c.Evidence)
	if r.size > maxBuffered {
		return r.flush(ctx)
	}
	return nil
}

// isRevocationDisputed leaves a dispute about the peer's manifest in place, as that says more.
func (r *recorder) isRevocationDisputed(ctx context.Context, o registry.Offer, cause error) (bool, error) {
	if o.Entry.Type != entry.KeyRevoked || !errors.Is(cause, refusal.NotFound) && !errors.Is(cause, refusal.KeyRevoked) {
		return false, nil
	}
	if d, ok := r.disputes[o.Entry.Subject]; ok {
		if isOpen, err := r.evaluate(ctx, d); isOpen || err != nil {
			return false, err
		}
	}
	return r.revocationContradicts(ctx, o)
}

// recordRetirement opens a dispute if the peer has retired the same authority that this node
// holds, and not a squatter on its name or an earlier authority of that name.
func (r *recorder) recordRetirement(ctx context.Context, o registry.Offer, c storage.Conflict) error {
	subject := o.Entry.Subject
	a, err := r.registry.State(ctx).Authority(subject)
	if err != nil {
		return err
	}
	if a == nil || a.Retired {
		return r.endDispute(ctx, subject)
	}
	isSame, err := r.isSameAuthority(ctx, a, o)
	_, hadDispute := r.disputes[subject]
	if err == nil && (a.Suspended || isSame && (hadDispute || r.policyOf(r.from).Covers(subject))) {
		pinned, _ := a.Keys.Pinned()
		r.refused++
		err = r.open(ctx, storage.Dispute{Subject: subject, Retirement: true, Key: pinned.Public}, c)
	}
	if err != nil {
		return err
	}
	return r.endDispute(ctx, subject)
}

func (r *recorder) isSameAuthority(ctx context.Context, a *rules.Authority, o registry.Offer) (bool, error) {
	event, err := rules.Read(entry.Entry{Type: entry.AuthorityRetired, Subject: o.Entry.Subject, SHA256: o.Entry.SHA256}, o.Document, manifest.Policy{})
	retirement, ok := event.(*rules.Retirement)
	if !ok {
		return false, err
	}
	document, err := r.store.Document(ctx, math.MaxUint64, retirement.Manifest)
	if err == nil {
		m, err := manifest.Parse(document)
		return err == nil && a.HasKey(m.Key().Public), nil
	}
	if !errors.Is(err, storage.ErrNotFound) {
		return false, err
	}
	// The retired manifest was refused here: as out of date, as a rival, or as a stranger's.
	d, ok := r.disputes[o.Entry.Subject]
	return !ok || d.Related, nil
}

func (r *recorder) open(ctx context.Context, d storage.Dispute, c storage.Conflict) error {
	if err := r.flush(ctx); err != nil {
		return err
	}
	r.opened = true
	stored, err := r.openDispute(ctx, r.from, d, c)
	if err == nil && !d.Retirement {
		r.disputes[d.Subject] = stored
	}
	return err
}

// endDispute forgets the dispute about a manifest that the peer has now replaced.
func (r *recorder) endDispute(ctx context.Context, subject string) error {
	d, ok := r.disputes[subject]
	if !ok {
		return nil
	}
	delete(r.disputes, subject)
	return r.store.DeleteDispute(ctx, d)
}

func (r *recorder) flush(ctx context.Context) error {
	queued := r.queued
	r.queued, r.size = nil, 0
	return r.recordConflicts(ctx, r.from, queued...)
}
