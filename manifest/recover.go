package manifest

import (
	"cmp"
	"crypto"
	"errors"
	"slices"
	"time"

	"github.com/fednode/fednode/internal/edkey"
	"github.com/fednode/fednode/internal/refusal"
	"github.com/fednode/fednode/rotation"
)

var (
	// ErrWrongRecoveryKey means that the given recovery key does not match the
	// manifest's recovery_key, or that the manifest has none.
	ErrWrongRecoveryKey = errors.New("recovery_key: is not the public half of the recovery key")
	// ErrRecoveryKeyChanged means that recovery_key changed without a recovery.
	ErrRecoveryKeyChanged error = refusal.RecoveryKeyChanged
)

// Recover replaces a lost or stolen key. It issues a manifest signed by next,
// with a link signed by the recovery key. m is the owner's last good manifest,
// and may have expired.
//
// The link starts from the key whose ID is from or, if from is empty, from m's
// own key. A node treats every key that came after that one as revoked.
func (m *Manifest) Recover(recovery, next crypto.Signer, from string, t Terms) (*Manifest, error) {
	if err := m.checkSignature(); err != nil {
		return nil, err
	}
	if public, err := edkey.Public(recovery); err != nil || !public.Equal(m.recovery) {
		return nil, cmp.Or(err, ErrWrongRecoveryKey)
	}
	key, err := m.unusedKey(next)
	if err != nil {
		return nil, err
	}
	links := m.Links()
	if from = cmp.Or(from, m.key.ID); from != m.key.ID {
		at := slices.IndexFunc(links, func(l rotation.Link) bool { return l.From().ID == from })
		if at < 0 {
			return nil, refusal.NotFound.Errorf("rotation_events: no key has the id %.80q", from)
		}
		links = links[:at]
	}
	// The later of two recoveries wins, so keep milliseconds to tell them apart.
	at := cmp.Or(t.Now, time.Now()).Truncate(time.Millisecond)
	links = linksUpTo(links, at)
	if t.RecoveryKey == nil {
		t.RecoveryKey = m.recovery
	}
	link, err := rotation.SignRecoveryLink(recovery, rotation.Recovery{
		Authority: m.root, From: from, To: key, At: linkTime(links, at), NextRecoveryKey: t.RecoveryKey,
	}, t.Spelling)
	if err != nil {
		return nil, err
	}
	t.ValidFor = cmp.Or(t.ValidFor, m.expires.Sub(m.issued))
	draft := m.doc.Without("public_key", "key_id", "issued_at", "expires_at")
	return sign(withLinks(draft, append(links, link), t.Spelling), next, t)
}
