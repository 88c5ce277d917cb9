package peers

import (
	"bytes"
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/base64"
	"fmt"
	"strconv"
	"strings"

	"github.com/transparency-dev/formats/log"
	"github.com/transparency-dev/merkle/rfc6962"
	"golang.org/x/mod/sumdb/note"

	"github.com/fednode/fednode/client"
	"github.com/fednode/fednode/internal/refusal"
	"github.com/fednode/fednode/tlog/proof"
)

// maxProofLines is the longest consistency proof that C2SP tlog-witness allows.
const maxProofLines = 63

// A SizeError means that a submission named the wrong old size. Size is the size of the last
// checkpoint that the witness has cosigned for the log.
type SizeError struct{ Size uint64 }

func (e SizeError) Error() string { return fmt.Sprintf("the witness has the log at size %d", e.Size) }

// A submission is a C2SP add-checkpoint request.
type submission struct {
	old    uint64
	hashes [][sha256.Size]byte
	note   []byte
}

func (s submission) marshal() []byte {
	body := fmt.Appendf(nil, "old %d\n", s.old)
	for _, hash := range s.hashes {
		body = append(base64.StdEncoding.AppendEncode(body, hash[:]), '\n')
	}
	return append(append(body, '\n'), s.note...)
}

func parseSubmission(body []byte) (s submission, origin string, err error) {
	head, signed, _ := bytes.Cut(body, []byte("\n\n"))
	lines := strings.Split(string(head), "\n")
	s.old, _ = strconv.ParseUint(strings.TrimPrefix(lines[0], "old "), 10, 64)
	for _, line := range lines[1:] {
		if hash, _ := base64.StdEncoding.DecodeString(line); len(hash) == sha256.Size {
			s.hashes = append(s.hashes, [sha256.Size]byte(hash))
		}
	}
	s.note = signed
	// Encoding the result again detects any line that did not parse or is not in canonical form.
	if !bytes.Equal(s.marshal(), body) || len(s.hashes) > maxProofLines {
		return s, "", refusal.InvalidRequest.Errorf(
			`want a line "old SIZE", up to %d hashes in base64, an empty line and a checkpoint`, maxProofLines)
	}
	var claimed log.Checkpoint
	if _, err := claimed.Unmarshal(signed); err != nil || !bytes.Contains(signed, []byte("\n\n")) {
		return s, "", refusal.InvalidRequest.Errorf("the checkpoint is not a signed note with an origin, a size and a root hash")
	}
	return s, claimed.Origin, nil
}

// Witness implements the add-checkpoint call of C2SP tlog-witness for the logs of active peers.
// It stores the checkpoint, and then returns a cosignature line. A wrong old size is a
// [SizeError]. A checkpoint is refused as stale once the node has known a larger one for more
// than five seconds.
func (f *Federation) Witness(ctx context.Context, body []byte) (cosignature []byte, err error) {
	if f.relayer != nil {
		return relay[[]byte](ctx, f, call{Op: opWitness, Body: body})
	}
	s, origin, err := parseSubmission(body)
	if err != nil {
		return nil, err
	}
	log, c, err := f.authenticate(origin, s.note)
	if err != nil {
		return nil, err
	}
	if s.old > c.Size {
		return nil, refusal.InvalidRequest.Errorf("old: %d is past the checkpoint's size of %d", s.old, c.Size)
	}
	for stored := false; !stored; {
		last, err := f.store.Witnessed(ctx, origin)
		if err != nil {
			return nil, err
		}
		if err := f.checkSubmission(ctx, log, last, s, c); err != nil {
			return nil, err
		}
		var cosigned []byte
		if cosigned, cosignature, err = f.cosign(c, log.vkey); err != nil {
			return nil, err
		}
		if s.old == c.Size && f.hasCosigned(last) {
			break
		}
		if err := f.rememberOrigin(ctx, origin); err != nil {
			return nil, err
		}
		// The swap fails if a concurrent request got there first. The loop then checks this one again.
		if stored, err = f.store.SwapWitnessed(ctx, origin, last, string(cosigned)); err != nil {
			return nil, err
		}
	}
	f.mu.Lock()
	if p := log.peer; c.Size > p.witnessed {
		p.witnessed = c.Size
		if p.lastError != nil && p.lastError.Ongoing {
			p.wake()
		}
	}
	f.mu.Unlock()
	return cosignature, nil
}

// cosign returns c with only two signatures, those of the log key vkey and of this node, and also
// the line of the second. Any other signature is dropped, because anyone can add one.
func (f *Federation) cosign(c proof.Checkpoint, vkey string) (cosigned, line []byte, err error) {
	key, err := note.NewVerifier(vkey)
	if err != nil {
		return nil, nil, err
	}
	n, err := note.Open(c.Note, note.VerifierList(key))
	if err != nil {
		return nil, nil, err
	}
	if cosigned, err = note.Sign(&note.Note{Text: n.Text, Sigs: n.Sigs}, f.cfg.Node.Cosigner()); err != nil {
		return nil, nil, err
	}
	return cosigned, cosigned[bytes.LastIndexByte(cosigned[:len(cosigned)-1], '\n')+1:], nil
}

// splitNote returns the text of a well-formed note, and its signature lines.
func splitNote(signed []byte) (text, signatures []byte) {
	i := bytes.LastIndex(signed, []byte("\n\n"))
	return signed[:i+1], signed[i+2:]
}

// A witnessedLog is a snapshot of an active peer's log, taken for one request.
type witnessedLog struct {
	peer *peer
	vkey string
	seen proof.Checkpoint
}

// authenticate finds the active peer with this origin, and verifies its signature on a
// checkpoint.
func (f *Federation) authenticate(origin string, signed []byte) (witnessedLog, proof.Checkpoint, error) {
	var l witnessedLog
	f.mu.Lock()
	if p := f.find(func(p *peer) bool { return p.Status == client.PeerActive && !p.Unlogged && p.Origin == origin }); p != nil {
		l = witnessedLog{p, p.VKey, p.seen}
	}
	f.mu.Unlock()
	if l.peer == nil {
		return l, proof.Checkpoint{}, refusal.NotFound.Errorf("no active peer has a log with the origin %.200q", origin)
	}
	verifier, err := proof.NewVerifier(l.vkey)
	if err != nil {
		return l, proof.Checkpoint{}, err
	}
	c, err := verifier.Checkpoint(signed)
	return l, c, err
}

// checkSubmission decides whether c may follow the last checkpoint that was cosigned for its
// origin. That checkpoint counts even if an earlier log key signed it, because a cosignature
// does not say which log key signed.
func (f *Federation) checkSubmission(ctx context.Context, l witnessedLog, lastNote string, s submission, c proof.Checkpoint) error {
	last := proof.Checkpoint{Origin: c.Origin, Root: [sha256.Size]byte(rfc6962.DefaultHasher.EmptyRoot()), Note: []byte(lastNote)}
	if lastNote != "" {
		var stored log.Checkpoint
		if _, err := stored.Unmarshal(last.Note); err != nil || len(stored.Hash) != sha256.Size {
			return fmt.Errorf("the stored checkpoint of %q is damaged", c.Origin)
		}
		last.Size, last.Root = stored.Size, [sha256.Size]byte(stored.Hash)
	}
	fork := cmp.Or(forked(l.vkey, last, c, nil), forked(l.vkey, l.seen, c, nil))
	if fork != nil {
		if err := f.markForked(ctx, l.peer, fork); err != nil {
			return err
		}
	}

	switch {
	case s.old != last.Size:
		return SizeError{last.Size}
	case fork != nil || c.Size > 0 && c.Size == last.Size && c.Root != last.Root:
		return cmp.Or(fork, refusal.LogForked.Errorf("the witness has another root for size %d of this origin", c.Size))
	case c.Size == 0 && c.Root != last.Root:
		return refusal.LogInconsistent.Errorf("a checkpoint of size zero must have the root of the empty tree")
	}
	err := c.Extends(last, s.hashes)
	if err == nil {
		err = f.checkFresh(l.peer, c)
	}
	if err != nil {
		// Anyone can damage a proof or replay a checkpoint, so this does not prove that the peer
		// is at fault. The follower checks the checkpoint against the peer's log.
		f.mu.Lock()
		defer f.mu.Unlock()
		if l.peer.unverified.Size == 0 && c.Size > last.Size {
			l.peer.unverified = c
		}
	}
	return err
}
