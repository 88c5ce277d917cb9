package storage

import (
	"bytes"
	"crypto/ed25519"
	"crypto/sha256"

	"golang.org/x/crypto/cryptobyte"

	"github.com/fednode/fednode/internal/journalfile"
	"github.com/fednode/fednode/rotation"
)

// These are the flags in the "extra" part of a key, whose layout is in record.go.
const (
	flagSigned uint8 = 1 << iota
	flagBackfilled
	flagEnded
	flagHasIssued
	// flagHasRare means that the fields which only recoveries, rivals and cascades set
	// follow.
	flagHasRare
	flagByLabel

	extraFlags = flagSigned | flagBackfilled | flagEnded | flagHasIssued | flagHasRare | flagByLabel
)

// markOldKeys infers Signed and Ended for the keys of an effect that was stored before
// format 5 recorded them. A manifest is signed by its last key, and only a retirement both
// amends and releases.
func markOldKeys(e Effect) {
	for i := range e.Keys {
		e.Keys[i].Signed, e.Keys[i].Ended = !e.Amends && i == len(e.Keys)-1, e.Amends && len(e.Released) > 0
	}
}

func addKey(b *cryptobyte.Builder, r rotation.Record) {
	addKeyName(b, r.Key)
	b.AddBytes(r.Link[:])
	addTime(b, r.Since)
	hasRevocation := r.Revocation != [sha256.Size]byte{}
	b.AddUint8(flagIf(r.Revoked, flagRevoked) | flagIf(r.Recovered, flagRecovered) | flagIf(hasRevocation, flagHasRevocation) | flagExtended)
	if hasRevocation {
		b.AddBytes(r.Revocation[:])
	}

	hasRare := r.Cascade != [sha256.Size]byte{} || r.RecoveredBy != nil || r.RevokedBy != nil || r.Rivals != nil
	b.AddUint8(flagIf(r.Signed, flagSigned) | flagIf(r.Backfilled, flagBackfilled) | flagIf(r.Ended, flagEnded) |
		flagIf(!r.Issued.IsZero(), flagHasIssued) | flagIf(hasRare, flagHasRare) | flagIf(r.RevokedByLabel, flagByLabel))
	if !r.Issued.IsZero() {
		addTime(b, r.Issued)
	}
	if hasRare {
		b.AddBytes(r.Cascade[:])
		journalfile.AddField(b, r.RecoveredBy)
		journalfile.AddField(b, r.RevokedBy)
		addList(b, r.Rivals, addKeyName)
	}
}

func readKey(s *cryptobyte.String, r *rotation.Record) bool {
	var flags uint8
	ok := readKeyName(s, &r.Key) && s.CopyBytes(r.Link[:]) && readTime(s, &r.Since) &&
		readFlags(s, &flags, flagRevoked|flagRecovered|flagHasRevocation|flagExtended) &&
		(flags&flagHasRevocation == 0 || s.CopyBytes(r.Revocation[:]))
	r.Revoked, r.Recovered = flags&flagRevoked != 0, flags&flagRecovered != 0
	return ok && (flags&flagExtended == 0 || readExtra(s, r))
}

func readExtra(s *cryptobyte.String, r *rotation.Record) bool {
	var flags uint8
	ok := readFlags(s, &flags, extraFlags) && (flags&flagHasIssued == 0 || readTime(s, &r.Issued))
	r.Signed, r.Backfilled, r.Ended = flags&flagSigned != 0, flags&flagBackfilled != 0, flags&flagEnded != 0
	r.RevokedByLabel = flags&flagByLabel != 0
	if !ok || flags&flagHasRare == 0 {
		return ok
	}
	return s.CopyBytes(r.Cascade[:]) && readPublic(s, &r.RecoveredBy) && readPublic(s, &r.RevokedBy) && readList(s, &r.Rivals, readKeyName)
}

func addKeyName(b *cryptobyte.Builder, key rotation.Key) {
	addString(b, key.ID)
	journalfile.AddField(b, key.Public)
}

func readKeyName(s *cryptobyte.String, key *rotation.Key) bool {
	return readString(s, &key.ID) && readPublic(s, &key.Public)
}

func readPublic(s *cryptobyte.String, public *ed25519.PublicKey) bool {
	var field []byte
	ok := journalfile.ReadField(s, &field)
	if len(field) > 0 {
		*public = bytes.Clone(field)
	}
	return ok
}
