package handshake

import (
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"sync"
	"time"

	"github.com/fednode/fednode/internal/syntax"
)

const (
	nonceSize = 32

	// nonceLife is far more than the one round trip that an answer takes.
	nonceLife = time.Minute
)

func parseNonce(s string) (string, error) {
	_, err := syntax.Base64URL(s, nonceSize)
	return s, err
}

// NewNonce returns a nonce for an initiator.
func NewNonce() string {
	nonce := make([]byte, nonceSize)
	rand.Read(nonce)
	return syntax.FormatBase64URL(nonce)
}

// An Issuer makes a responder's nonces. Each is a serial number and a MAC, so none is stored: a
// flood of hellos uses no memory and evicts no other caller's nonce. The MAC key is only in
// memory, so a restart invalidates every nonce.
type Issuer struct {
	key   string
	start time.Time

	mu   sync.Mutex
	last uint64
}

// NewIssuer returns an issuer with a new key.
func NewIssuer() *Issuer { return &Issuer{key: NewNonce(), start: time.Now()} }

// now returns Unix nanoseconds by the monotonic clock, so setting the system clock does not
// affect it.
func (is *Issuer) now() uint64 { return uint64(is.start.UnixNano() + int64(time.Since(is.start))) }

// Issue returns the responder's nonce for the transcript of a hello.
func (is *Issuer) Issue(t Transcript) string {
	is.mu.Lock()
	is.last = max(is.last+1, is.now())
	serial := is.last
	is.mu.Unlock()
	return is.nonce(t, serial)
}

// Issued reports whether the responder's nonce was issued here for this transcript, and has not
// expired.
func (is *Issuer) Issued(t Transcript) bool {
	serial := Serial(t)
	return hmac.Equal([]byte(t.ResponderNonce), []byte(is.nonce(t, serial))) && is.now() < serial+uint64(nonceLife)
}

// Serial returns the serial number in a responder's nonce. The numbers only increase, so a
// responder prevents replays by remembering each initiator's last number and refusing any that
// is not higher.
func Serial(t Transcript) uint64 {
	nonce, err := syntax.Base64URL(t.ResponderNonce, nonceSize)
	if err != nil {
		return 0
	}
	return binary.BigEndian.Uint64(nonce)
}

func (is *Issuer) nonce(t Transcript, serial uint64) string {
	mac := hmac.New(sha256.New, []byte(is.key))
	mac.Write(fmt.Appendf(nil, "%d %s %s", serial, t.InitiatorNonce, t.Initiator))
	return syntax.FormatBase64URL(mac.Sum(binary.BigEndian.AppendUint64(nil, serial))[:nonceSize])
}
