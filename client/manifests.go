package client

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"net/http"
	"net/url"
	"slices"

	"github.com/fednode/fednode/internal/fetch"
	"github.com/fednode/fednode/internal/refusal"
	"github.com/fednode/fednode/internal/wire"
	"github.com/fednode/fednode/manifest"
	"github.com/fednode/fednode/registry/rules"
	"github.com/fednode/fednode/tlog/proof"
)

// A Record is a manifest that was valid when it was accepted, and the proof.
type Record struct {
	Manifest *manifest.Manifest
	// Proof is the text that [proof.Verifier.Manifest] checks offline.
	Proof []byte
	// Inclusion is what it proves.
	Inclusion proof.Inclusion
	// Cosignatures are those of [Config.Witnesses] on its checkpoint.
	Cosignatures []proof.Cosignature
	// Currency is set only for a manifest that a lookup has shown to be current.
	Currency Currency
	// Discontinuity is set when a lookup first finds a key that does not follow from the one
	// pinned in [Config.StateDir]. It says which proven retirement or hand-over explains that.
	Discontinuity string

	publication *rules.Publication
}

// Entities divides those that the manifest lists into the ones that its entry granted it, and
// the ones that it withheld. A later entry may grant more.
func (r Record) Entities() (granted, withheld []string) {
	return r.Inclusion.Entry.Withheld.Split(r.Manifest.Entities())
}

func (r Record) holds(entity string) bool {
	granted, _ := r.Entities()
	return slices.Contains(granted, entity)
}

// Publish makes m the current manifest of its authority. It is safe to repeat.
func (c *Client) Publish(ctx context.Context, m *manifest.Manifest) (Record, error) {
	x, err := c.begin(ctx)
	if err != nil {
		return Record{}, err
	}
	reply, err := fetch.JSON[wire.Published](ctx, c.site, c.authorized(http.MethodPut, wire.PathPublish, m.Bytes()))
	if err != nil {
		return Record{}, err
	}
	return x.verify(ctx, m, reply.Proof)
}

// Resolve returns the manifest that speaks for entity, and is valid now. It is
// [Client.Lookup] for a caller to whom every other answer is an error.
func (c *Client) Resolve(ctx context.Context, entity string) (Record, error) {
	if c.noLookup {
		return retryOvertaken(func() (Record, error) { return c.resolveUnproven(ctx, entity) })
	}
	answer, err := c.Lookup(ctx, entity)
	if err = cmp.Or(err, answer.Err); err != nil {
		return Record{}, err
	}
	return answer.Record, nil
}

func (c *Client) resolveUnproven(ctx context.Context, entity string) (Record, error) {
	x, err := c.begin(ctx)
	if err != nil {
		return Record{}, err
	}
	record, err := c.current(ctx, get(wire.PathProof+url.PathEscape(entity)), entity)
	if err == nil {
		err = x.checkPins(ctx, entity, &record)
	}
	if err != nil {
		return Record{}, err
	}
	return record, nil
}

// LastManifest returns what the node says is an authority's last manifest,
// even if that has expired or its key is revoked.
func (c *Client) LastManifest(ctx context.Context, authority string) (Record, error) {
	x, err := c.begin(ctx)
	if err != nil {
		return Record{}, err
	}
	list, err := fetch.JSON[wire.Manifests](ctx, c.site, get(wire.PathManifests+"?limit=1&prefix="+url.QueryEscape(authority)))
	if err != nil {
		return Record{}, err
	}
	if len(list.Manifests) == 0 || list.Manifests[0].EntityURI != authority {
		return Record{}, refusal.NotFound.Errorf("no manifest has %.200q as its own URI", authority)
	}
	document, err := c.site.Do(ctx, get(wire.PathDocument+url.PathEscape(list.Manifests[0].SHA256)))
	if err != nil {
		return Record{}, evasion(err, "a manifest that it lists")
	}
	text, err := c.site.Do(ctx, get(fmt.Sprint(wire.PathLogProof, list.Manifests[0].LogIndex)))
	if err != nil {
		return Record{}, evasion(err, "a proof")
	}
	record, err := x.verifyDocument(ctx, document, string(text))
	if err == nil && record.Manifest.EntityURI() != authority {
		return Record{}, refusal.BadReply.Errorf("the node's manifest is of %.200q, not %.200q", record.Manifest.EntityURI(), authority)
	}
	return record, err
}

// current makes a request that must yield a valid manifest for entity.
func (c *Client) current(ctx context.Context, r fetch.Request, entity string) (Record, error) {
	x, err := c.begin(ctx)
	if err != nil {
		return Record{}, err
	}
	reply, err := fetch.JSON[wire.Proven](ctx, c.site, r)
	if err != nil {
		return Record{}, err
	}
	record, err := x.verifyDocument(ctx, reply.Manifest, reply.Proof)
	if err != nil {
		return Record{}, err
	}
	if !record.holds(entity) {
		return Record{}, refusal.BadReply.Errorf("the node's manifest of %.200q does not name %.200q, or was not granted it", record.Manifest.EntityURI(), entity)
	}
	if err := record.Manifest.CheckTime(c.now()); err != nil {
		return Record{}, err
	}
	return record, nil
}

func (x exchange) verifyDocument(ctx context.Context, document []byte, proofText string) (Record, error) {
	m, err := manifest.Parse(document)
	if err != nil {
		return Record{}, refusal.BadReply.Errorf("the node's manifest: %w", err)
	}
	return x.verify(ctx, m, proofText)
}

func (x exchange) verify(ctx context.Context, m *manifest.Manifest, proofText string) (Record, error) {
	inclusion, err := x.verifier.Manifest([]byte(proofText), m)
	if err != nil {
		return Record{}, fmt.Errorf("the node's proof: %w", err)
	}
	if err := x.accept(ctx, inclusion.Checkpoint); err != nil {
		return Record{}, err
	}
	// How long a manifest may live is the operator's choice.
	publication, err := rules.VerifyLogged(m, inclusion.Entry, manifest.Policy{At: inclusion.Entry.Accepted(), MaxValidity: math.MaxInt64})
	if err != nil {
		return Record{}, refusal.BadReply.Errorf("the node logged an invalid manifest as entry %d: %w", inclusion.Index, err)
	}
	record := Record{Manifest: m, publication: publication}
	if record.Proof, record.Inclusion, record.Cosignatures, err = x.cosigned(ctx, inclusion, []byte(proofText)); err != nil {
		return Record{}, err
	}
	return record, nil
}
