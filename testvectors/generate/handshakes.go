package main

import (
	"crypto/ed25519"
	"crypto/sha256"
	"encoding/base64"
	"strings"

	cosignature "github.com/transparency-dev/formats/note"

	"github.com/fednode/fednode/internal/testdoc"
)

type handshakeVector struct {
	Name     string   `json:"name"`
	Receiver receiver `json:"receiver"`
	Message  string   `json:"message"`
	Code     string   `json:"code"`
}

// A receiver is what the receiving node knows when the message arrives.
type receiver struct {
	Expects        string `json:"expects"`
	Initiator      string `json:"initiator,omitempty"`
	Responder      string `json:"responder"`
	InitiatorNonce string `json:"initiator_nonce,omitempty"`
	ResponderNonce string `json:"responder_nonce,omitempty"`
	Key            string `json:"key"`
	PinnedKey      string `json:"pinned_key,omitempty"`
}

const purposePrefix = "fednode/handshake/v1/"

// A party is a node in a handshake.
type party struct {
	id    string
	key   testdoc.Key
	links []doc
	// via makes the entry of its manifest a replicated one.
	via string
}

func (p party) declaration() doc {
	d := doc{"allowed_scopes": []string{}, "federation_pubkey": p.key.Text(), "node_id": p.id, "node_url": p.id, "signed_at": testdoc.At(0)}
	// Stigmem nodes sign JSON in which all but ASCII is escaped.
	signed := strings.ReplaceAll(string(d.JCS()), "ü", `\u00fc`)
	return d.With("declaration_sig", base64.RawURLEncoding.EncodeToString(ed25519.Sign(p.key.Private, []byte(signed))))
}

// showing adds p's declaration and log keys to a message, with m and its proof.
func (p party) showing(m, message doc) doc {
	host := strings.TrimPrefix(p.id, "https://")
	log := newSigner(host+"/log", p.id+" log")
	leaf := doc{"v": 1, "type": "manifest.published", "time": testdoc.At(0), "subject": m["entity_uri"], "sha256": m.Hash()}
	if p.via != "" {
		leaf = leaf.With("via", p.via).With("accepted_at", testdoc.At(0))
	}
	return message.
		With("declaration", p.declaration()).
		With("manifest", m).
		With("proof", prove(leaf.JCS(), 0, 2, host+"/log", log)).
		With("vkey", log.vkey).
		With("witness_vkey", must(cosignature.VKeyToCosignatureV1(newSigner(host+"/witness", p.id+" witness").vkey)))
}

func (p party) sends(message doc) doc {
	return p.showing(testdoc.Manifest(p.id, p.key, p.links...), message).Signed(p.key)
}

func nonce(name string) string {
	sum := sha256.Sum256([]byte(name))
	return base64.RawURLEncoding.EncodeToString(sum[:])
}

func handshakeVectors() []handshakeVector {
	left, right := party{id: "https://left.example", key: a}, party{id: "https://right.example", key: b}
	const third = "https://third.example"
	first, second, old := nonce("initiator"), nonce("responder"), nonce("old")

	hello := doc{"purpose": purposePrefix + "hello", "initiator": left.id, "responder": right.id, "initiator_nonce": first}
	challenge := hello.With("purpose", purposePrefix+"challenge").With("responder_nonce", second)
	answer := challenge.With("purpose", purposePrefix+"answer").With("recipient_key", right.key.Text())
	verdict := challenge.With("purpose", purposePrefix+"verdict").With("recipient_key", left.key.Text()).With("status", "approved")

	atHello := receiver{Expects: "hello", Responder: right.id, Key: b.Text()}
	atChallenge := receiver{"challenge", left.id, right.id, first, "", a.Text(), b.Text()}
	atAnswer := receiver{"answer", "", right.id, "", second, b.Text(), a.Text()}
	atVerdict := receiver{"verdict", left.id, right.id, first, second, a.Text(), b.Text()}
	fromStranger := atAnswer
	fromStranger.PinnedKey = ""

	const invalid, replayed, reflected, misdirected = "handshake_invalid", "handshake_replayed", "handshake_reflected", "handshake_misdirected"
	v := func(name string, at receiver, message doc, code string) handshakeVector {
		return handshakeVector{name, at, string(message.JCS()), code}
	}
	resigned := func(name string, value any) doc { return right.sends(challenge).With(name, value).Signed(b) }
	umlaut := party{id: "https://büro.example", key: c}
	return []handshakeVector{
		v("hello", atHello, hello, ok),
		v("challenge", atChallenge, right.sends(challenge), ok),
		v("answer", atAnswer, left.sends(answer), ok),
		v("verdict: approved", atVerdict, verdict.Signed(b), ok),
		v("verdict: pending", atVerdict, verdict.With("status", "pending").Signed(b), ok),
		v("verdict: refused", atVerdict, verdict.With("status", "refused").Signed(b), ok),
		v("an unknown member is signed and ignored", atChallenge, right.sends(challenge.With("later", 1)), ok),
		v("a key that chains from the pinned one", atChallenge,
			party{id: right.id, key: d, links: []doc{testdoc.StigmemLink(b, c, 0), testdoc.Link(c, d, 1)}}.sends(challenge), ok),
		v("a node id outside ASCII", fromStranger, umlaut.sends(answer.With("initiator", umlaut.id)), ok),

		v("a challenge for an earlier hello", atChallenge, right.sends(challenge.With("initiator_nonce", old)), replayed),
		v("an answer to an earlier challenge", atAnswer, left.sends(answer.With("responder_nonce", old)), replayed),
		v("an earlier verdict", atVerdict, verdict.With("responder_nonce", old).Signed(b), replayed),

		v("the hello comes back", atChallenge, hello, reflected),
		v("the challenge comes back as an answer", atAnswer, right.sends(challenge), reflected),
		v("the answer comes back as a verdict", atVerdict, left.sends(answer), reflected),
		v("the initiator's own challenge", atChallenge, left.sends(challenge.With("initiator", right.id).With("responder", left.id)), reflected),
		v("a hello in the responder's own name", atHello, hello.With("initiator", right.id), reflected),

		v("a hello for another node", atHello, hello.With("responder", third), misdirected),
		v("a challenge for another node", atChallenge, right.sends(challenge.With("initiator", third)), misdirected),
		v("an answer for another node", atAnswer, left.sends(answer.With("responder", third)), misdirected),
		v("an answer for a node that took the responder's id", atAnswer, left.sends(answer.With("recipient_key", stranger.Text())), misdirected),
		v("a verdict on a node that took the initiator's id", atVerdict, verdict.With("recipient_key", stranger.Text()).Signed(b), misdirected),

		v("an unknown purpose", atHello, hello.With("purpose", "fednode/handshake/v2/hello"), invalid),
		v("a short nonce", atHello, hello.With("initiator_nonce", "AAAA"), invalid),
		v("no signature", atChallenge, right.sends(challenge).Without("signature"), invalid),
		v("a changed member", atChallenge, right.sends(challenge).With("responder_nonce", old), invalid),
		v("another's credentials under one's own signature", atChallenge, right.sends(challenge).Signed(stranger), invalid),
		v("a third node's credentials", atChallenge, party{id: third, key: b}.sends(challenge), invalid),
		v("a changed declaration", atChallenge, resigned("declaration", right.declaration().With("node_url", third)), invalid),
		v("no manifest", atChallenge, right.sends(challenge).Without("manifest").Signed(b), invalid),
		v("a manifest of another key", atChallenge, right.showing(testdoc.Manifest(right.id, c), challenge).Signed(b), invalid),
		v("a manifest of another authority", atChallenge, right.showing(testdoc.Manifest(third, b), challenge).Signed(b), invalid),
		v("an expired manifest", atChallenge,
			right.showing(testdoc.Draft(right.id, b).With("expires_at", testdoc.At(-1)).Signed(b), challenge).Signed(b), invalid),
		v("a proof of another manifest", atChallenge, resigned("manifest", testdoc.Version(right.id, b, 1)), invalid),
		v("a proof from another log", atChallenge, resigned("vkey", left.sends(answer)["vkey"]), invalid),
		v("a proof from the log of a peer", atChallenge, party{id: right.id, key: b, via: right.id}.sends(challenge), invalid),
		v("a log key as the witness key", atChallenge, resigned("witness_vkey", right.sends(challenge)["vkey"]), invalid),
		v("a verdict by another key", atVerdict, verdict.Signed(stranger), invalid),
		v("an unknown status", atVerdict, verdict.With("status", "active").Signed(b), invalid),

		v("a key with no chain from the pinned one", atChallenge, party{id: right.id, key: c}.sends(challenge), "rotation_required"),
		v("a chain that only names the pinned key", atAnswer,
			party{id: left.id, key: c, links: []doc{testdoc.Link(stranger.Named(a.ID), c, 0)}}.sends(answer), "rotation_required"),
	}
}
