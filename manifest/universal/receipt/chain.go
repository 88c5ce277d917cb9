// Package receipt signs the receipts of Universal Manifest evaluations, and
// verifies them offline. As part O3 of the specification prescribes, a signed
// receipt is itself a Universal Manifest.
//
// Receipts form a hash chain. Each has a chainId, a seq that counts from 0, and
// a prevHash, which is the multihash of the previous receipt's signing input.
// They are signed by an Ed25519 session key that is made for that chain. The
// evaluator's own key authorizes the session key in sessionKeyAuthorization.
//
// Sign with [Open] or [Resume] and then [Chain.Append]. Verify with
// [Verifier.Verify].
//
// On a node, each caller gets separate chains of receipts, so it has every link of its
// own and sees nobody else's. The node's identity key authorizes a session key to sign
// one chain for an hour.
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

// Validity is how long a chain can be appended to, and how long a receipt can
// be acted on. Both can still be verified afterwards.
const Validity = time.Hour

// An Evaluator is the party that signs receipts. ID is its DID or entity URI,
// and KeyRef is the reference by which verifiers find Key's public half.
type Evaluator struct {
	ID, KeyRef string
	Key        ed25519.PrivateKey
}

// EvaluatorOf returns the evaluator that is identified by key's own did:key.
func EvaluatorOf(key ed25519.PrivateKey) Evaluator {
	own, _ := did.FromKey(key.Public()) // every Ed25519 key has a did:key
	return Evaluator{did.Base(own.ID), own.ID, key}
}

// A Chain signs consecutive receipts, and tracks the position of the next one.
// It is not safe for concurrent use.
type Chain struct {
	evaluator     string
	key           Evaluator
	authorization ijson.Object
	until         time.Time

	id, prevHash string
	seq          uint64
}

// Open starts a chain with the given ID. If id is empty, a random one is
// generated.
func Open(e Evaluator, id string, now time.Time) (*Chain, error) {
	if id == "" {
		id = uuid.New().URN()
	}
	now = now.Truncate(time.Second)
	salt := rand.Text()
	c := &Chain{evaluator: e.ID, key: sessionKey(e, salt), until: now.Add(Validity), id: id}
	multikey, _ := pubkey.Multikey(c.key.Key.Public()) // every Ed25519 key has a multikey form
	a := ijson.Object{}.WithText("sessionKey", multikey).WithText("chainId", id).WithText("salt", salt).
		WithText("validFrom", syntax.FormatTime(now)).WithText("validUntil", syntax.FormatTime(c.until))
	signature, err := profilea.Sign(e.Key, e.KeyRef, a.Bytes(), now)
	c.authorization = a.With("signature", signature.Bytes())
	return c, err
}

// sessionKey derives a chain's key from the evaluator's key and a public salt,
// so that the evaluator need store nothing about a chain.
func sessionKey(e Evaluator, salt string) Evaluator {
	// HKDF fails only for a huge output length.
	seed, _ := hkdf.Key(sha256.New, e.Key.Seed(), []byte(salt), "fednode receipt chain", ed25519.SeedSize)
	return EvaluatorOf(ed25519.NewKeyFromSeed(seed))
}

// Resume continues a chain after previous, which must be a receipt that e
// signed. The caller must make sure that each [Chain.Place] is used only once,
// or the chain forks.
func Resume(e Evaluator, previous []byte, now time.Time) (*Chain, error) {
	l, err := ijson.Read(previous, readLink)
	if err != nil {
		return nil, refusal.ChainBroken.Wrap(err)
	}
	authorization, _ := ijson.Inner(l.doc.Get("sessionKeyAuthorization")) // if it is missing, the signature check below fails
	c := &Chain{
		evaluator: e.ID, key: sessionKey(e, authorization.Text("salt")), authorization: authorization,
		id: l.ChainID, prevHash: multihash(l.hash), seq: l.Seq + 1,
	}
	c.until, _ = syntax.Time(authorization.Text("validUntil"))
	switch {
	// Require both signatures. A copy of the receipt with one moved into the
	// other's place would verify, but have another hash.
	case !l.doc.Has("signature") || !l.doc.Has("receiptSignature") || l.checkSignatures([]did.Key{{Public: keyfile.Public(c.key.Key)}}) != nil:
		return nil, refusal.ChainBroken.Errorf("it is not a receipt that this evaluator's present key has signed")
	case l.doc.Has("exchangeId"):
		return nil, refusal.ChainClosed.Errorf("it belongs to a bilateral session")
	case now.After(c.until):
		return nil, refusal.ChainClosed.Errorf("its chain's key was valid until %s", syntax.FormatTime(c.until))
	}
	return c, nil
}

// Place returns a name for the position of the next receipt, which is unique
// among all the evaluator's chains, and the time until which that receipt can
// be signed.
func (c *Chain) Place() (name string, until time.Time) {
	return fmt.Sprint(c.key.ID, " ", c.seq), c.until
}

// An Entry is one evaluation, to be signed as a receipt.
type Entry struct {
	Receipt universal.Receipt
	// Manifest is what was evaluated. Only its [HashOf] goes into the receipt.
	Manifest []byte
	// Context, if set, is included in the receipt, so that others can see the
	// terms of the evaluation.
	Context *universal.Context
	// ExchangeID is set if the evaluation is part of a bilateral session.
	ExchangeID string
	// Anchor, if set, records the receipt's hash in a transparency log.
	Anchor func(hash [sha256.Size]byte) (Anchor, error)
}

// An Anchor proves that a transparency log contained a receipt's hash at a
// given time.
type Anchor struct {
	LogID string `json:"logId"`
	// InclusionProof is C2SP tlog-proof text.
	InclusionProof string    `json:"inclusionProof"`
	AnchoredAt     time.Time `json:"anchoredAt"`
}

// Append signs the next receipt of the chain, and returns it in JCS form (RFC
// 8785).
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
	// The second signature covers the first, as section 3.3.1 requires.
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

// HashOf returns the SHA-256 multihash of a document's JCS form, or of its raw
// bytes if it is not valid JSON. The hash identifies a manifest, which its ID
// cannot do because anyone can reuse an ID.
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

// anchoredHash returns the hash to anchor. It leaves out the anchor and the
// signatures, which are added afterwards.
func anchoredHash(doc ijson.Object) [sha256.Size]byte {
	return sha256.Sum256(doc.Without("transparencyAnchor", "receiptSignature", "signature").Bytes())
}
