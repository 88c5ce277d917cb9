// Package gate is a Uniplex gate: it decides whether the agent that shows a
// passport may take an action, and attests to that.
//
// A decision reads, file by file, as: who signed (authenticate.go), whether that
// still stands (standing.go), what it permits (permit.go), who is asking
// (possession.go), and what the call uses up (spend.go). A session token takes
// the place of the first (session.go).
package gate

import (
	"cmp"
	"context"
	"crypto"
	"crypto/sha256"
	"errors"
	"log/slog"
	"net/http"
	"time"

	"github.com/fednode/fednode/gate/internal/passport"
	"github.com/fednode/fednode/gate/trust"
	"github.com/fednode/fednode/internal/keyfile"
	"github.com/fednode/fednode/internal/refusal"
	"github.com/fednode/fednode/internal/version"
	"github.com/fednode/fednode/manifest/universal/did"
	"github.com/fednode/fednode/storage/ledger"
)

// MaxRequest is the largest request, in bytes.
const MaxRequest = 1 << 20

// skew is how far an agent's clock may be from the gate's (section 24.2.3).
const skew = 30 * time.Second

// ErrMalformed is what the error for a request that cannot be read matches.
var ErrMalformed error = refusal.InvalidRequest

// A Signer is an Ed25519 or P-256 key, and its name: ENTITY#KEY-ID.
type Signer struct {
	Key crypto.Signer
	KID string
}

// Config describes a gate. Only Policy is required.
type Config struct {
	Policy *Policy
	// ID names the gate, and Signer returns its key of the moment. The default is a
	// new key, and its did:key.
	ID     string
	Signer func(context.Context) (Signer, error)
	// Ledger holds nonces, counts and sessions. The default forgets them when the
	// process ends, after which a request can be replayed.
	Ledger ledger.Ledger
	// Registry is that of the gate's own node.
	Registry trust.Source
	// Anchor queues the hash of an attestation for a log, without waiting, and
	// reports whether there was room. A policy that anchors needs it.
	Anchor func(hash [sha256.Size]byte) bool
	// Transport and StateDir are those of the clients of other nodes.
	Transport http.RoundTripper
	StateDir  string
	Now       func() time.Time
	Logger    *slog.Logger
}

// A Gate is safe for concurrent use.
type Gate struct {
	cfg     Config
	sources []source
	self    Identity
}

// New opens the policy's trust stores. It makes no request.
func New(cfg Config) (_ *Gate, err error) {
	switch {
	case cfg.Policy == nil:
		return nil, errors.New("a gate needs a policy")
	case cfg.Policy.Attestation.Anchor && cfg.Anchor == nil:
		return nil, errors.New("attestation.anchor: needs the log of a node, and this gate has none")
	case cfg.Policy.Logging == "required" && cfg.Logger == nil:
		return nil, errors.New("logging: is required, and this gate has no logger")
	}
	if cfg.Now == nil {
		cfg.Now = time.Now
	}
	if cfg.Signer == nil {
		key := keyfile.Generate()
		named, _ := did.FromKey(key.Public()) // every Ed25519 key has one
		cfg.ID, cfg.Signer = cmp.Or(cfg.ID, did.Base(named.ID)), func(context.Context) (Signer, error) { return Signer{key, named.ID}, nil }
	}
	if cfg.Ledger == nil {
		cfg.Ledger = new(ledger.Memory)
	}
	cfg.Logger = cmp.Or(cfg.Logger, slog.New(slog.DiscardHandler))
	g := &Gate{cfg: cfg, self: Identity{cfg.ID, cfg.Policy.Profile(), version.Read().Version}}
	if g.sources, err = openSources(cfg); err != nil {
		return nil, err
	}
	return g, nil
}

// Authorize decides on a request of section 7 or 24.3. An error is no decision: it
// matches [ErrMalformed], or else the gate could not do its work.
func (g *Gate) Authorize(ctx context.Context, data []byte) (*Decision, error) {
	doc, err := parseRequest(data)
	if err != nil {
		return nil, err
	}
	return g.authorize(ctx, doc)
}

// AuthorizeCall decides on a call as its server sees it. Only the agent's passport or
// token, and its proofs, are taken from the request, so it cannot ask for one
// thing and do another.
func (g *Gate) AuthorizeCall(ctx context.Context, request []byte, call Call) (*Decision, error) {
	doc, err := parseRequest(request)
	if err != nil {
		return nil, err
	}
	if doc, err = call.into(doc.Without("request_type")); err != nil {
		return nil, refusal.InvalidRequest.Wrap(err)
	}
	return g.authorize(ctx, doc)
}

// CanonicalTarget returns the form in which targets are compared.
func CanonicalTarget(uri string) (string, error) { return passport.Target(uri) }

// CanonicalResource returns the form in which resources are compared.
func CanonicalResource(resource string) (string, error) { return passport.Resource(resource) }
