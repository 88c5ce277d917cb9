package main

import (
	"crypto/ed25519"
	"encoding/base64"
	"fmt"
	"strings"

	"golang.org/x/mod/sumdb/note"
	"golang.org/x/mod/sumdb/tlog"

	"github.com/fednode/fednode/internal/testdoc"
)

type proofVector struct {
	Name      string `json:"name"`
	VKey      string `json:"vkey"`
	Canonical string `json:"canonical"`
	Proof     string `json:"proof"`
	Code      string `json:"code"`
	Index     *int64 `json:"index,omitempty"`
}

const origin = "log.example/log"

// A signer is a signed-note key.
type signer struct {
	note.Verifier
	vkey string
	key  testdoc.Key
}

func newSigner(name, seed string) signer {
	key := testdoc.NewKey(seed)
	vkey := must(note.NewEd25519VerifierKey(name, key.Public()))
	return signer{must(note.NewVerifier(vkey)), vkey, key}
}

func (s signer) Sign(text []byte) ([]byte, error) { return ed25519.Sign(s.key.Private, text), nil }

// prove returns the proof of leaf as entry index of a log of this size.
func prove(leaf []byte, index, size int64, origin string, signers ...note.Signer) string {
	var stored []tlog.Hash
	hashes := tlog.HashReaderFunc(func(indexes []int64) (out []tlog.Hash, _ error) {
		for _, i := range indexes {
			out = append(out, stored[i])
		}
		return out, nil
	})
	for i := range size {
		data := doc{"v": 1, "type": "filler", "time": testdoc.At(0), "n": i}.JCS()
		if i == index {
			data = leaf
		}
		stored = append(stored, must(tlog.StoredHashes(i, data, hashes))...)
	}
	var out strings.Builder
	fmt.Fprintf(&out, "c2sp.org/tlog-proof@v1\nextra %s\nindex %d\n", base64.StdEncoding.EncodeToString(leaf), index)
	for _, hash := range must(tlog.ProveRecord(size, index, hashes)) {
		fmt.Fprintf(&out, "%s\n", hash)
	}
	body := fmt.Sprintf("%s\n%d\n%s\n", origin, size, must(tlog.TreeHash(size, hashes)))
	fmt.Fprintf(&out, "\n%s", must(note.Sign(&note.Note{Text: body}, signers...)))
	return out.String()
}

func proofVectors() []proofVector {
	log := newSigner(origin, "log")
	leaf := doc{"v": 1, "type": "manifest.published", "time": testdoc.At(0), "subject": acme, "sha256": base.Hash()}
	bad := func(name, code, proof string) proofVector {
		return proofVector{Name: name, VKey: log.vkey, Canonical: string(base.JCS()), Proof: proof, Code: code}
	}
	good := func(name string, index int64, proof string) proofVector {
		v := bad(name, ok, proof)
		v.Index = &index
		return v
	}
	logging := func(leaf doc) string { return prove(leaf.JCS(), 5, 13, origin, log) }
	proof := logging(leaf)
	lines := strings.SplitAfter(proof, "\n") // header, extra, index, four hashes, …
	edited := func(old, replacement string) string { return strings.Replace(proof, old, replacement, 1) }
	otherLeaf := strings.SplitAfter(logging(leaf.With("time", testdoc.At(-day))), "\n")[1]

	const malformed, checkpoint, inclusion, mismatch = "malformed_proof", "checkpoint_invalid", "inclusion_invalid", "leaf_mismatch"
	return []proofVector{
		good("the only entry", 0, prove(leaf.JCS(), 0, 1, origin, log)),
		good("a middle entry", 5, proof),
		good("the last entry, past a tile", 256, prove(leaf.JCS(), 256, 257, origin, log)),
		good("another signature on the checkpoint", 5, prove(leaf.JCS(), 5, 13, origin, newSigner("witness.example", "witness"), log)),
		good("unknown member in the leaf", 5, logging(leaf.With("x", "y"))),
		good("saved with CRLF and no last line break", 5, strings.ReplaceAll(strings.TrimSpace(proof), "\n", "\r\n")),

		bad("empty", malformed, ""),
		bad("another version", malformed, edited("@v1", "@v2")),
		bad("no leaf", malformed, edited(lines[1], "")),
		bad("leading zero in the index", malformed, edited("index 5", "index 05")),
		bad("short hash", malformed, edited(lines[3], "AAAA\n")),
		bad("no checkpoint", malformed, strings.Join(lines[:7], "")),
		bad("leaf not in JCS form", malformed, prove(append(leaf.JCS(), ' '), 5, 13, origin, log)),
		bad("leaf of an unknown version", malformed, logging(leaf.With("v", 2))),
		bad("leaf with an upper-case hash", malformed, logging(leaf.With("sha256", strings.ToUpper(base.Hash())))),

		bad("signed by another key of the same name", checkpoint, prove(leaf.JCS(), 5, 13, origin, newSigner(origin, "stranger"))),
		bad("another origin under the right key", checkpoint, prove(leaf.JCS(), 5, 13, "other.example/log", log)),
		bad("size changed after signing", checkpoint, edited("\n13\n", "\n14\n")),
		bad("no signature", checkpoint, strings.Join(lines[:len(lines)-2], "")),

		bad("wrong index", inclusion, edited("index 5", "index 4")),
		bad("index past the size", inclusion, edited("index 5", "index 13")),
		bad("hashes swapped", inclusion, edited(lines[3]+lines[4], lines[4]+lines[3])),
		bad("hash missing", inclusion, edited(lines[6], "")),
		bad("hash repeated", inclusion, edited(lines[6], lines[6]+lines[6])),
		bad("leaf replaced", inclusion, edited(lines[1], otherLeaf)),

		bad("entry of another type", mismatch, logging(leaf.With("type", "manifest.withdrawn"))),
		bad("entry about another subject", mismatch, logging(leaf.With("subject", agent))),
		bad("entry of another manifest", mismatch, logging(leaf.With("sha256", under(a).Hash()))),
	}
}
