package peers

import (
	"bytes"
	"crypto/sha256"
	"testing"
)

func FuzzSubmission(f *testing.F) {
	f.Add(submission{3, make([][sha256.Size]byte, 2), []byte("log.example\n5\nAAAA\n\n— log.example AAAAAAAA\n")}.marshal())
	f.Fuzz(func(t *testing.T, body []byte) {
		s, origin, err := parseSubmission(body)
		if err == nil && (!bytes.Equal(s.marshal(), body) || !bytes.HasPrefix(s.note, []byte(origin+"\n")) || len(s.hashes) > maxProofLines) {
			t.Errorf("%q was read as %+v of %q", body, s, origin)
		}
	})
}
