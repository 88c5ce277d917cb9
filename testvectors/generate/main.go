// Command generate writes the test vectors into the folder that it is given.
//
// It shares no code with fednode's parsers, rules or log, and each expected
// code is stated here rather than computed, so the vectors test fednode too.
package main

import (
	"bytes"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"

	"github.com/fednode/fednode/internal/testdoc"
)

type doc = testdoc.Doc

// ok is the code of a vector that must be accepted.
const ok = "ok"

const (
	acme  = "https://acme.example"
	agent = acme + "/agent"
	day   = testdoc.Day
)

var (
	a, b, c, d = testdoc.NewKey("key 0"), testdoc.NewKey("key 1"), testdoc.NewKey("key 2"), testdoc.NewKey("key 3")
	stranger   = testdoc.NewKey("stranger")
)

// awkwardURIs differ only in ways that a careless server would normalise away.
var awkwardURIs = []string{
	acme + "/a/b", acme + "/a%2Fb", acme + "/a%2fb", acme + "/a%252Fb", acme + "/a//b", acme + "/a/../b", acme + "/",
	acme + "/a?b=c&d", acme + "/a#b", acme + "/a+b", acme + "/100%", acme + "/<b>&\"c\\",
	acme + "/b\u00fcro", acme + "/bu\u0308ro", acme + "/b%C3%BCro", "stigmem://例え.example/🔑", "HTTPS://ACME.EXAMPLE", "urn:acme:1",
}

func main() {
	if len(os.Args) != 2 {
		fmt.Fprintln(os.Stderr, "usage: generate FOLDER")
		os.Exit(2)
	}
	for name, data := range files() {
		if err := os.WriteFile(filepath.Join(os.Args[1], name), data, 0o644); err != nil {
			fmt.Fprintln(os.Stderr, err)
			os.Exit(1)
		}
	}
}

func files() map[string][]byte {
	return map[string][]byte{
		"manifests.json":  encode(manifestVectors()),
		"chains.json":     encode(chainVectors()),
		"proofs.json":     encode(proofVectors()),
		"recovery.json":   encode(recoveryVectors()),
		"lookups.json":    encode(lookupVectors()),
		"handshakes.json": encode(handshakeVectors()),
		"universal.json":  encodeLines(universalVectors()),
		"uniplex.json":    uniplexFile(),
	}
}

func encode[V any](vectors []V) []byte {
	var out bytes.Buffer
	enc := json.NewEncoder(&out)
	enc.SetEscapeHTML(false)
	enc.SetIndent("", "  ")
	check(enc.Encode(struct {
		Now     string `json:"now"`
		Vectors []V    `json:"vectors"`
	}{testdoc.At(0), vectors}))
	return out.Bytes()
}

func check(err error) {
	if err != nil {
		panic(err)
	}
}

func must[T any](value T, err error) T {
	check(err)
	return value
}
