package receipt

import (
	"cmp"
	"context"
	"crypto"
	"crypto/sha256"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/fednode/fednode/internal/edkey"
	"github.com/fednode/fednode/internal/ijson"
	"github.com/fednode/fednode/internal/pubkey"
	"github.com/fednode/fednode/internal/refusal"
	"github.com/fednode/fednode/internal/syntax"
	"github.com/fednode/fednode/manifest/universal"
	"github.com/fednode/fednode/manifest/universal/did"
	"github.com/fednode/fednode/manifest/universal/internal/shape"
)

// ErrBroken matches every error of [Verifier.Verify], with [errors.Is].
var ErrBroken error = refusal.ChainBroken

// A Verifier checks chains of signed receipts. It needs no clock and, by
// default, no network.
type Verifier struct {
	// Evaluator, if set, is the party that must have signed. If it is empty, any
	// signer is accepted, so check [Link.EvaluatorID].
	Evaluator string
	// Partial allows the receipts to start in the middle of a chain. The first
	// must carry the session key's authorization, as every receipt that this
	// package signs does.
	Partial bool
	// Keys resolves an evaluator that is not a did:key or a did:jwk.
	Keys did.Resolver
	// CheckAnchor, if set, verifies that an anchor's inclusion proof is for this
	// hash.
	CheckAnchor func(a Anchor, hash [sha256.Size]byte) error
}

// A Link is what a verified receipt says.
type Link struct {
	EvaluatorID, ChainID, ExchangeID string
	Seq                              uint64
	ManifestID, ManifestHash         string
	Outcome                          universal.Outcome
	// After ExpiresAt, a receipt is still a valid record but should not be acted
	// on.
	IssuedAt, ExpiresAt time.Time
	// ClockOverridden means that the manifest was evaluated at a time that the
	// caller chose, not the real time.
	ClockOverridden bool
	// Anchor is verified only if the verifier has CheckAnchor.
	Anchor *Anchor
}

type link struct {
	Link
	doc ijson.Object
	// hash is the SHA-256 of the receipt's signing input.
	hash [sha256.Size]byte

	prevHash string
}

func readLink(f *ijson.Fields) link {
	if !shape.HasType(f.Object, "um:Receipt") {
		f.Fail("@type", errors.New(`does not include "um:Receipt"`))
	}
	for _, unsigned := range []string{"presentationProof", "postQuantumSignature"} {
		if f.Has(unsigned) {
			f.Fail(unsigned, errors.New("is outside the signed bytes, and has no place in a receipt"))
		}
	}
	l := link{doc: f.Object, hash: sha256.Sum256(shape.SigningInput(f.Object)), Link: Link{
		EvaluatorID: cmp.Or(f.Text("evaluatorId"), f.Text("subject")), ChainID: f.Text("chainId"), ExchangeID: f.Text("exchangeId"),
		ManifestID: f.Text("manifestId"), ManifestHash: f.Text("manifestHash"),
		Outcome: ijson.Text(f, "outcome", syntax.OneOf(universal.Accepted, universal.AcceptedWithWarnings,
			universal.AcceptedPartial, universal.Rejected)),
		IssuedAt:        ijson.OptionalText(f, "issuedAt", syntax.Time),
		ExpiresAt:       ijson.OptionalText(f, "expiresAt", syntax.Time),
		ClockOverridden: ijson.Optional(f, "clockOverridden", ijson.Bool),
		Anchor: ijson.Optional(f, "transparencyAnchor", ijson.Nested(func(f *ijson.Fields) *Anchor {
			return &Anchor{f.Text("logId"), f.Text("inclusionProof"), ijson.Text(f, "anchoredAt", syntax.Time)}
		})),
	}}
	if l.ChainID != "" {
		l.Seq, l.prevHash = ijson.Count(f, "seq"), f.Text("prevHash")
	}
	return l
}

// Verify checks a chain of receipts, given in order. It returns the links
// before the first broken one, and an error that names the broken one by its
// index. It cannot detect that receipts are missing from the end.
func (v Verifier) Verify(ctx context.Context, receipts ...[]byte) (links []Link, err error) {
	if len(receipts) == 0 {
		return nil, refusal.ChainBroken.Errorf("there is no receipt")
	}
	var last link
	var signer grant
	for i, data := range receipts {
		l, err := ijson.Read(data, readLink)
		if err == nil && i > 0 {
			err = l.follows(last)
		} else if err == nil && !v.Partial && (l.Seq != 0 || l.prevHash != "") {
			err = fmt.Errorf("seq: is %d, so the chain's start is missing", l.Seq)
		}
		if err == nil && i == 0 {
			signer, err = v.authorize(ctx, l)
		}
		if err == nil {
			err = cmp.Or(l.checkSignatures(signer.keys), signer.checkTime(l.IssuedAt), v.checkAnchor(l))
		}
		if err != nil {
			return links, refusal.ChainBroken.Errorf("link %d: %s", i, err.Error())
		}
		links, last = append(links, l.Link), l
	}
	return links, nil
}

func (l link) follows(last link) error {
	switch {
	case l.ChainID != last.ChainID || l.EvaluatorID != last.EvaluatorID:
		return errors.New("chainId: it belongs to another chain, or another evaluator")
	case l.Seq != last.Seq+1:
		return fmt.Errorf("seq: is %d after %d, so a receipt is missing, repeated or out of order", l.Seq, last.Seq)
	}
	digest, err := pubkey.Multibase(l.prevHash)
	if digits, ok := strings.CutPrefix(l.prevHash, "u"); ok {
		digest, err = syntax.Bytes(digits)
	}
	if err != nil || string(digest) != sha256Code+string(last.hash[:]) {
		return errors.New("prevHash: is not the hash of the receipt before it")
	}
	return nil
}

// A grant says which keys may sign a chain's receipts, and during what period.
type grant struct {
	keys        []did.Key
	from, until time.Time
}

func (g grant) checkTime(issued time.Time) error {
	if !g.until.IsZero() && (issued.Before(g.from) || issued.After(g.until)) {
		return errors.New("issuedAt: is outside the validity of the session key")
	}
	return nil
}

// authorize verifies the authorization of the chain's session key, and returns
// that key. If there is no authorization, it returns the evaluator's own keys.
func (v Verifier) authorize(ctx context.Context, first link) (grant, error) {
	id := first.EvaluatorID
	if v.Evaluator != "" && v.Evaluator != id {
		return grant{}, fmt.Errorf("evaluatorId: is %.200q, not the one expected", id)
	}
	doc, err := did.Local{}.Resolve(ctx, id)
	if errors.Is(err, did.ErrUnknown) && v.Keys != nil {
		doc, err = v.Keys.Resolve(ctx, id)
	}
	var own []did.Key
	if err == nil {
		own, err = doc.Find(id, did.Authentication|did.AssertionMethod, first.IssuedAt)
	}
	if err != nil {
		return grant{}, fmt.Errorf("evaluatorId: %.200q: %w", id, err)
	}
	f := &ijson.Fields{Object: first.doc}
	if !f.Has("sessionKeyAuthorization") {
		return grant{keys: own}, nil
	}
	g := ijson.Value(f, "sessionKeyAuthorization", ijson.Nested(func(f *ijson.Fields) grant {
		ijson.Text(f, "chainId", syntax.OneOf(first.ChainID))
		checkSignature(f, "signature", f.Without("signature").Bytes(), own)
		key := ijson.Value(f, "sessionKey", parseSessionKey)
		return grant{[]did.Key{{Public: key}}, ijson.Text(f, "validFrom", syntax.Time), ijson.Text(f, "validUntil", syntax.Time)}
	}))
	return g, f.Err()
}

func parseSessionKey(raw []byte) (crypto.PublicKey, error) {
	if multikey, ok := ijson.AsText(raw); ok {
		return pubkey.ParseMultikey(multikey)
	}
	return pubkey.ParseJWK(raw)
}

// checkSignatures requires at least one of signature and receiptSignature, and
// verifies each that is present.
func (l link) checkSignatures(keys []did.Key) error {
	f := &ijson.Fields{Object: l.doc}
	if f.Has("signature") || !f.Has("receiptSignature") {
		checkSignature(f, "signature", shape.SigningInput(l.doc), keys)
	}
	if f.Has("receiptSignature") {
		checkSignature(f, "receiptSignature", shape.SigningInput(l.doc.Without("receiptSignature")), keys)
	}
	return f.Err()
}

func checkSignature(f *ijson.Fields, member string, input []byte, keys []did.Key) {
	s := ijson.Value(f, member, ijson.Nested(shape.ReadSignature))
	value, err := edkey.ParseSignature(s.Value)
	isSigner := func(k did.Key) bool {
		return pubkey.Algorithm(k.Public) == "EdDSA" && pubkey.Verify(k.Public, input, value)
	}
	if err != nil || !slices.ContainsFunc(keys, isSigner) {
		f.Fail(member, errors.New("was not made by the authorized key over this content"))
	}
}

func (v Verifier) checkAnchor(l link) error {
	if l.Anchor == nil || v.CheckAnchor == nil {
		return nil
	}
	if err := v.CheckAnchor(*l.Anchor, anchoredHash(l.doc)); err != nil {
		return fmt.Errorf("transparencyAnchor: %w", err)
	}
	return nil
}
