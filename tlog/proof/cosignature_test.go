package proof_test

import (
	"crypto/ed25519"
	"crypto/sha256"
	"encoding/base64"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/fednode/fednode/internal/testdoc"
	"github.com/fednode/fednode/tlog/proof"
)

// A cosigner follows C2SP tlog-cosignature by itself.
type cosigner struct {
	name      string
	algorithm byte
	public    []byte
	private   ed25519.PrivateKey
}

func newCosigner(name, seed string) cosigner {
	key := testdoc.NewKey(seed)
	return cosigner{name, 4, key.Public(), key.Private}
}

func (c cosigner) id() []byte {
	sum := sha256.Sum256(slices.Concat([]byte(c.name+"\n"), []byte{c.algorithm}, c.public))
	return sum[:4]
}

func (c cosigner) vkey() string {
	return fmt.Sprintf("%s+%x+%s", c.name, c.id(), base64.StdEncoding.EncodeToString(append([]byte{c.algorithm}, c.public...)))
}

func (c cosigner) line(text string, at uint64) string {
	signature := ed25519.Sign(c.private, fmt.Appendf(nil, "cosignature/v1\ntime %d\n%s", at, text))
	return fmt.Sprintf("— %s %s\n", c.name,
		base64.StdEncoding.EncodeToString(append(binary.BigEndian.AppendUint64(c.id(), at), signature...)))
}

func TestAQuorumCountsEachNamedWitnessOnce(t *testing.T) {
	const text = "log.example/log\n3\nAAAA\n"
	one, two, three := newCosigner("one.example", "1"), newCosigner("two.example", "2"), newCosigner("three.example", "3")
	quorum, err := proof.NewQuorum(2, one.vkey(), two.vkey(), three.vkey())
	if err != nil {
		t.Fatal(err)
	}
	for name, tc := range map[string]struct {
		second string
		found  int
	}{
		"two":                       {three.line(text, 9), 2},
		"one twice":                 {one.line(text, 8), 1},
		"one and a stranger":        {newCosigner("two.example", "4").line(text, 9), 1},
		"one of another checkpoint": {two.line(strings.Replace(text, "3", "4", 1), 9), 1},
		"one past the calendar":     {two.line(text, 1<<63), 1},
	} {
		found, err := quorum.Check(proof.Checkpoint{Note: []byte(text + "\n" + one.line(text, 7) + tc.second)})
		if len(found) != tc.found || errors.Is(err, proof.ErrNotCosigned) != (tc.found < 2) ||
			found[0].Time.Unix() != 7 || found[0].Line != one.line(text, 7) {
			t.Errorf("%s: got %+v, %v", name, found, err)
		}
	}
}

func TestNewQuorumRefuses(t *testing.T) {
	one := newCosigner("one.example", "1")
	plain, weak := one, one
	plain.algorithm, weak.public = 1, append([]byte{1}, make([]byte, 31)...)
	for want, vkeys := range map[string][]string{
		"cannot come from 0":    nil,
		"is not a witness key":  {"one.example"},
		"is named twice":        {one.vkey(), newCosigner("alias.example", "1").vkey()},
		"makes no cosignatures": {plain.vkey()},
		"small-order":           {weak.vkey()},
		"does not match its id": {strings.Replace(one.vkey(), "one", "two", 1)},
	} {
		if _, err := proof.NewQuorum(0, vkeys...); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
	if _, err := proof.NewQuorum(2, one.vkey()); err == nil {
		t.Error("two of one was accepted")
	}
}
