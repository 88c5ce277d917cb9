// Package receipt makes receipts into signed manifests, as in part O3, and
// verifies them offline.
//
// Receipts form a chain: each has a chainId, a seq from 0, and as prevHash the
// multihash of what the one before it has signed. A key made for that chain signs
// them, under a sessionKeyAuthorization by the evaluator's own.
package receipt

import (
	"crypto/ed25519"
	"crypto/hkdf"
	"crypto/rand"
	"crypto/sha256"
	"errors"
	"fmt"
	"strconv"
	"time"

	"github.com/google/uuid"

	"github.com/fednode/fednode/internal/ijson"
	"github.com/fednode/fednode/internal/keyfile"
	"github.com/fednode/fednode/internal/pubkey"
	"github.com/fednode/fednode/internal/refusal"
	"github.com/fednode/fednode/internal/syntax"
	"github.com/fednode/fednode/manifest/universal"
	"github.com/fednode/fednode/manifest/universal/did"
	"github.com/fednode/fednode/manifest/universal/internal/profilea"
	"github.com/fednode/fednode/manifest/universal/internal/shape"
)

// Validity is how long a chain can grow, and a receipt can be acted on. Both can
// be verified for ever.
const Validity = time.Hour

// An Evaluator is who signs: a DID or an entity, and a key of that.
type Evaluator struct {
	ID, KeyRef string
	Key        ed25519.PrivateKey
}

// EvaluatorOf returns a key as its own did:key.
func EvaluatorOf(key ed25519.PrivateKey) Evaluator {
	own, _ := did.FromKey(key.Public()) // every Ed25519 key has one
	return Evaluator{did.Base(own.ID), own.ID, key}
}

// A Chain is the place of the next receipt. It is not safe for concurrent use.
type Chain struct {
	evaluator     string
	key           Evaluator
	authorization ijson.Object
	until         time.Time

	id, prevHash string
	seq          uint64
}

// Open starts a chain. An empty id is a new one.
func Open(e Evaluator, id string, now time.Time) (*Chain, error) {
	if id == "" {
		id = uuid.New().URN()
	}
	now = now.Truncate(time.Second)
	salt := rand.Text()
	c := &Chain{evaluator: e.ID, key: sessionKey(e, salt), until: now.Add(Validity), id: id}
	multikey, _ := pubkey.Multikey(c.key.Key.Public()) // as above
	a := ijson.Object{}.WithText("sessionKey", multikey).WithText("chainId", id).WithText("salt", salt).
		WithText("validFrom", syntax.FormatTime(now)).WithText("validUntil", syntax.FormatTime(c.until))
	signature, err := profilea.Sign(e.Key, e.KeyRef, a.Bytes(), now)
	c.authorization = a.With("signature", signature.Bytes())
	return c, err
}

// sessionKey is derived, so that an evaluator need store nothing of a chain.
func sessionKey(e Evaluator, salt string) Evaluator {
	seed, _ := hkdf.Key(sha256.New, e.Key.Seed(), []byte(salt), "fednode receipt chain", ed25519.SeedSize) // it fails only for a huge length
	return EvaluatorOf(ed25519.NewKeyFromSeed(seed))
}

// Resume returns the place after one of e's own receipts. It is for the caller
// to fill each [Chain.Place] once, or the chain forks.
func Resume(e Evaluator, previous []byte, now time.Time) (*Chain, error) {
	l, err := ijson.Read(previous, readLink)
	if err != nil {
		return nil, refusal.ChainBroken.Wrap(err)
	}
	authorization, _ := ijson.Inner(l.doc.Get("sessionKeyAuthorization")) // without one the key is wrong
	c := &Chain{evaluator: e.ID, key: sessionKey(e, authorization.Text("salt")), authorization: authorization, id: l.ChainID, prevHash: multihash(l.hash), seq: l.Seq + 1}
	c.until, _ = syntax.Time(authorization.Text("validUntil"))
	switch {
	// With one signature in the place of the other, it would have another hash.
	case !l.doc.Has("signature") || !l.doc.Has("receiptSignature") || l.checkSignatures([]did.Key{{Public: keyfile.Public(c.key.Key)}}) != nil:
		return nil, refusal.ChainBroken.Errorf("it is not a receipt that this evaluator's present key has signed")
	case l.doc.Has("exchangeId"):
		return nil, refusal.ChainClosed.Errorf("it is of a bilateral session")
	case now.After(c.until):
		return nil, refusal.ChainClosed.Errorf("its chain's key was valid until %s", syntax.FormatTime(c.until))
	}
	return c, nil
}

// Place names the next receipt among all that the evaluator ever signs, and says
// until when it can be signed.
func (c *Chain) Place() (name string, until time.Time) {
	return fmt.Sprint(c.key.ID, " ", c.seq), c.until
}

// An Entry is one evaluation.
type Entry struct {
	Receipt universal.Receipt
	// Manifest is what was evaluated. Only its [HashOf] goes into the receipt.
	Manifest []byte
	// Context, if set, is shown in the receipt, for whoever did not choose it.
	Context *universal.Context
	// ExchangeID is that of a bilateral session.
	ExchangeID string
	// Anchor, if set, puts a hash into a log.
	Anchor func(hash [sha256.Size]byte) (Anchor, error)
}

// An Anchor shows that a log held a receipt's hash at a time.
type Anchor struct {
	LogID string `json:"logId"`
	// InclusionProof is C2SP tlog-proof text.
	InclusionProof string    `json:"inclusionProof"`
	AnchoredAt     time.Time `json:"anchoredAt"`
}

// Append returns the next receipt, in JCS form.
func (c *Chain) Append(e Entry, now time.Time) ([]byte, error) {
	if now = now.Truncate(time.Millisecond); now.After(c.until) {
		return nil, refusal.ChainClosed.Errorf("the chain's key was valid until %s", syntax.FormatTime(c.until))
	}
	doc, err := c.draft(e, now)
	if err == nil && e.Anchor != nil {
		var anchor Anchor
		if anchor, err = e.Anchor(anchoredHash(doc)); err == nil {
			doc, err = with(doc, "transparencyAnchor", anchor)
		}
	}
	if err != nil {
		return nil, err
	}
	// The second covers the first, as section 3.3.1 has it.
	for _, member := range []string{"receiptSignature", "signature"} {
		signature, err := profilea.Sign(c.key.Key, c.key.KeyRef, doc.Bytes(), now)
		if err != nil {
			return nil, err
		}
		doc = doc.With(member, signature.Bytes())
	}
	c.seq, c.prevHash = c.seq+1, multihash(sha256.Sum256(shape.SigningInput(doc)))
	return doc.Bytes(), nil
}

func (c *Chain) draft(e Entry, now time.Time) (ijson.Object, error) {
	inline, err := ijson.Marshal(e.Receipt)
	doc, notJSON := ijson.ParseObject(inline)
	doc, noEvents := with(doc, "events", eventsOf(e.Receipt, now.UTC()))
	if err := errors.Join(err, notJSON, noEvents); err != nil {
		return doc, err
	}
	id := uuid.New().URN()
	doc = doc.With("@context", ijson.Array([]string{shape.Namespace(shape.V04)}, ijson.String)).
		With("@type", ijson.Array([]string{"um:Manifest", "um:Receipt"}, ijson.String)).
		WithText("@id", id).WithText("receiptId", id).WithText("manifestVersion", shape.V04).
		WithText("subject", c.evaluator).WithText("evaluatorId", c.evaluator).
		WithText("issuedAt", syntax.FormatTime(now)).WithText("expiresAt", syntax.FormatTime(now.Add(Validity))).
		WithText("manifestHash", HashOf(e.Manifest)).WithText("exchangeId", e.ExchangeID).
		WithText("chainId", c.id).With("seq", strconv.AppendUint(nil, c.seq, 10)).WithText("prevHash", c.prevHash).
		With("sessionKeyAuthorization", c.authorization.Bytes())
	if e.Context == nil {
		return doc, nil
	}
	if !e.Context.Now.IsZero() {
		doc = doc.With("clockOverridden", ijson.Raw("true"))
	}
	return with(doc, "evaluationContext", e.Context)
}

func with[T any](doc ijson.Object, name string, value T) (ijson.Object, error) {
	data, err := ijson.MarshalCanonical(value)
	return doc.With(name, data), err
}

// HashOf returns the multihash of a document's JCS form, or of its bytes if it
// has none. Anyone can give a manifest another's id, but not its hash.
func HashOf(document []byte) string {
	if canonical, err := ijson.Canonical(document); err == nil {
		document = canonical
	}
	return multihash(sha256.Sum256(document))
}

// sha256Code starts a SHA-256 multihash.
const sha256Code = "\x12\x20"

func multihash(sum [sha256.Size]byte) string {
	return "u" + syntax.FormatBase64URL(append([]byte(sha256Code), sum[:]...))
}

// anchoredHash covers all of a receipt that is there before it is anchored.
func anchoredHash(doc ijson.Object) [sha256.Size]byte {
	return sha256.Sum256(doc.Without("transparencyAnchor", "receiptSignature", "signature").Bytes())
}
