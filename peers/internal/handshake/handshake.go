// Package handshake encodes and verifies the four messages with which two nodes
// authenticate each other. It does no I/O, and does not decide whom to trust.
//
//	initiator                                      responder
//	hello      both ids, a nonce               →
//	                                           ←   challenge  + a nonce, credentials
//	answer     + credentials, recipient's key  →
//	                                           ←   verdict    + status, recipient's key
//
// Each message repeats the [Transcript] so far and names its purpose. All but
// the hello are signed like a manifest, over their JCS form without "signature".
// The nonces prevent replay attacks, and the purpose prevents reflection attacks.
// The ids and the recipient's key prevent forwarding a message to another node.
package handshake

import (
	"cmp"
	"crypto/ed25519"
	"errors"
	"slices"
	"time"

	"github.com/fednode/fednode/internal/edkey"
	"github.com/fednode/fednode/internal/ijson"
	"github.com/fednode/fednode/internal/refusal"
	"github.com/fednode/fednode/internal/syntax"
)

// MaxSize is the size limit of a message, which also limits how many signatures an unknown
// caller can make the node verify. It is three times the size of a message whose manifest has
// 100 links, the most that a node keeps.
const MaxSize = 128 << 10

// A Purpose says which of the four messages this one is.
type Purpose string

// The purposes, in order.
const (
	Hello     Purpose = "fednode/handshake/v1/hello"
	Challenge Purpose = "fednode/handshake/v1/challenge"
	Answer    Purpose = "fednode/handshake/v1/answer"
	Verdict   Purpose = "fednode/handshake/v1/verdict"
)

func (p Purpose) hasRecipient() bool { return p == Answer || p == Verdict }

// A Status is what the responder's operator has decided about the initiator.
type Status string

// The statuses of a verdict.
const (
	Approved Status = "approved"
	Pending  Status = "pending"
	Refused  Status = "refused"
)

// A Transcript is the node ids and nonces that identify one handshake.
type Transcript struct {
	Initiator, Responder           string
	InitiatorNonce, ResponderNonce string
}

// A Message is any of the four messages. Each uses only the fields that it needs.
type Message struct {
	Purpose Purpose
	Transcript
	// Recipient is the key that the other side has presented.
	Recipient ed25519.PublicKey
	Status    Status
	// Sender is set by [Open].
	Sender Credentials
}

// Seal encodes a message. It adds the credentials of self to a challenge or an answer, and signs
// every message except the hello.
func (m Message) Seal(self Self) (data []byte, err error) {
	doc := ijson.Object{}.
		With("purpose", ijson.String(string(m.Purpose))).
		With("initiator", ijson.String(m.Initiator)).
		With("responder", ijson.String(m.Responder)).
		With("initiator_nonce", ijson.String(m.InitiatorNonce))
	if m.Purpose == Hello {
		return doc.Bytes(), nil
	}
	doc = doc.With("responder_nonce", ijson.String(m.ResponderNonce))
	if m.Purpose.hasRecipient() {
		doc = doc.With("recipient_key", ijson.String(syntax.FormatBase64URL(m.Recipient)))
	}
	if m.Purpose == Verdict {
		doc = doc.With("status", ijson.String(string(m.Status)))
	} else if doc, err = self.present(doc); err != nil {
		return nil, err
	}
	signature, err := edkey.Sign(self.Key, doc.Bytes())
	return doc.With("signature", ijson.String(signature)).Bytes(), err
}

// An Expectation is what the receiver of a message checks it against.
type Expectation struct {
	Purpose Purpose
	// The message must match the fields of Transcript that are not empty.
	Transcript
	// Issued reports, for an answer, whether the responder issued the nonce and it has not
	// expired.
	Issued func(Transcript) bool
	// Own is the receiver's key. Sender is the key presented in the challenge, which must sign
	// the verdict.
	Own, Sender ed25519.PublicKey
	Now         time.Time
}

// Open parses and verifies a message. With an error, it still returns the transcript that the
// message claims, which is not verified.
func Open(data []byte, want Expectation) (Message, error) {
	if len(data) > MaxSize {
		return Message{}, refusal.HandshakeInvalid.Errorf("the message is over the limit of %d bytes", MaxSize)
	}
	doc, err := ijson.ParseObject(data)
	if err != nil {
		return Message{}, refusal.HandshakeInvalid.Wrap(err)
	}
	m, err := parse(doc)
	if err == nil {
		if err := m.checkExpected(want); err != nil {
			return Message{Transcript: m.Transcript}, err
		}
		err = m.authenticate(doc, want)
	}
	if err != nil {
		return Message{Transcript: m.Transcript}, refusal.HandshakeInvalid.Wrap(err)
	}
	return m, nil
}

func parse(doc ijson.Object) (m Message, err error) {
	f := &ijson.Fields{Object: doc}
	m.Purpose = ijson.Text(f, "purpose", oneOf(Hello, Challenge, Answer, Verdict))
	m.Initiator, m.Responder = ijson.Text(f, "initiator", syntax.URI), ijson.Text(f, "responder", syntax.URI)
	m.InitiatorNonce = ijson.Text(f, "initiator_nonce", parseNonce)
	if m.Purpose != Hello {
		m.ResponderNonce = ijson.Text(f, "responder_nonce", parseNonce)
	}
	if m.Purpose.hasRecipient() {
		m.Recipient = ijson.Text(f, "recipient_key", edkey.ParsePublic)
	}
	if m.Purpose == Verdict {
		m.Status = ijson.Text(f, "status", oneOf(Approved, Pending, Refused))
	}
	return m, f.Err()
}

func oneOf[T ~string](known ...T) func(string) (T, error) {
	return func(s string) (T, error) {
		if !slices.Contains(known, T(s)) {
			return "", errors.New("is not one that this node knows")
		}
		return T(s), nil
	}
}

// checkExpected checks that m is the next message of this handshake, and not of another one.
func (m Message) checkExpected(want Expectation) error {
	differs := func(got, want string) bool { return got != cmp.Or(want, got) }
	switch {
	case m.Purpose != want.Purpose:
		return refusal.HandshakeReflected.Errorf("purpose: is %s, but %s was expected", m.Purpose, want.Purpose)
	case m.Initiator == want.Responder || m.Responder == want.Initiator || m.Initiator == m.Responder:
		return refusal.HandshakeReflected.Errorf("initiator, responder: the receiver is named in the sender's role")
	case differs(m.Initiator, want.Initiator) || differs(m.Responder, want.Responder):
		return refusal.HandshakeMisdirected.Errorf("initiator, responder: the message belongs to a handshake of %.200q with %.200q",
			m.Initiator, m.Responder)
	case m.Purpose.hasRecipient() && !m.Recipient.Equal(want.Own):
		return refusal.HandshakeMisdirected.Errorf("recipient_key: is not the receiver's")
	case differs(m.InitiatorNonce, want.InitiatorNonce):
		return refusal.HandshakeReplayed.Errorf("initiator_nonce: belongs to another handshake")
	case differs(m.ResponderNonce, want.ResponderNonce) || m.Purpose == Answer && !want.Issued(m.Transcript):
		return refusal.HandshakeReplayed.Errorf("responder_nonce: has expired, or belongs to another handshake")
	}
	return nil
}

func (m *Message) authenticate(doc ijson.Object, want Expectation) (err error) {
	switch m.Purpose {
	case Hello:
	case Challenge:
		m.Sender, err = openCredentials(doc, m.Responder, want.Now)
	case Answer:
		m.Sender, err = openCredentials(doc, m.Initiator, want.Now)
	case Verdict:
		err = checkSignature(doc, want.Sender)
	}
	return err
}

func checkSignature(doc ijson.Object, key ed25519.PublicKey) error {
	f := &ijson.Fields{Object: doc}
	signature := ijson.Text(f, "signature", edkey.ParseSignature)
	if f.Err() == nil && !ed25519.Verify(key, doc.Without("signature").Bytes(), signature) {
		f.Fail("signature", errors.New("was not made by the sender's key over this content"))
	}
	return f.Err()
}
