package proof_test

import (
	"fmt"
	"log"

	"github.com/fednode/fednode/manifest"
	"github.com/fednode/fednode/tlog/proof"
)

const (
	vkey = "log.example/log+21964e61+AZsfhHkc/HZjBFhU04netcqVRJ2HXydqg4QLBgqznPxx"

	document = `{
  "entities": [
    "https://acme.example",
    "stigmem://acme.example/agent/büro🔑"
  ],
  "entity_uri": "https://acme.example",
  "expires_at": "2031-06-01T12:00:00Z",
  "issued_at": "2030-05-31T12:00:00Z",
  "key_id": "4012d47c6487f969",
  "manifest_version": 1,
  "public_key": "vak45XjI4qccZU0XobnJMDolUCWHzPUnpjodANe8pXc",
  "rotation_events": [],
  "signature": "mUl93iMO7ammzdHLwP2-3C9G3WCM8aoxQvsDPKj0j9XpNlQ1y_6_u6J11A0qxFMke1izC8GiJIBB_vxRvMUICw"
}`

	proofText = `c2sp.org/tlog-proof@v1
extra eyJzaGEyNTYiOiI1ZGQ3NmM4ODIxZjY1OWIzYjVjMjQ2MDIzNTc5M2Y5ZDU3N2QxM2JiMGZmMDVmYzU4ODNkNjYzMDI0ZGVhMzUxIiwic3ViamVj` +
		`dCI6Imh0dHBzOi8vYWNtZS5leGFtcGxlIiwidGltZSI6IjIwMzAtMDYtMDFUMTI6MDA6MDBaIiwidHlwZSI6Im1hbmlmZXN0LnB1Ymxpc2hlZCIsInYiOjF9
index 0

log.example/log
1
Sm+5xTuCAHZmCQl/gWDXw/k/bk5BCP5ljWFIIkEzidc=

— log.example/log IZZOYYDQn/QrlsyXlcctqphsId6S6YMLSqgF8lOnV3HtYA5u/ab2ykdGs3199E6WEKTItACBA024hWf378xaG9vv8gw=
`
)

func Example() {
	verifier, err := proof.NewVerifier(vkey)
	if err != nil {
		log.Fatal(err)
	}
	m, err := manifest.Parse([]byte(document))
	if err != nil {
		log.Fatal(err)
	}
	in, err := verifier.Manifest([]byte(proofText), m)
	if err != nil {
		log.Fatal(err)
	}
	// The proof shows only that the manifest was logged. The manifest must be verified too.
	if _, err := m.Verify(manifest.Policy{At: in.Entry.Time}); err != nil {
		log.Fatal(err)
	}
	fmt.Printf("%s is entry %d of %s\n", in.Entry.Subject, in.Index, in.Checkpoint.Origin)
	// Output: https://acme.example is entry 0 of log.example/log
}
