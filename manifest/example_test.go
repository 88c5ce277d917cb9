package manifest_test

import (
	"crypto/ed25519"
	"errors"
	"fmt"
	"log"
	"time"

	"github.com/fednode/fednode/manifest"
)

func Example() {
	_, key, _ := ed25519.GenerateKey(nil)
	issued, err := manifest.New("https://example.org", key, manifest.Terms{
		Entities: []string{"https://example.org/agent"},
		ValidFor: 24 * time.Hour,
	})
	if err != nil {
		log.Fatal(err)
	}

	// Elsewhere, with nothing but the bytes:
	m, err := manifest.Parse(issued.Bytes())
	if err != nil {
		log.Fatal(err)
	}
	if _, err := m.Verify(manifest.Policy{}); err != nil {
		log.Fatal(err)
	}
	fmt.Println(m.Entities())

	_, err = m.Verify(manifest.Policy{At: time.Now().Add(48 * time.Hour)})
	fmt.Println("expired in two days:", errors.Is(err, manifest.ErrExpired))
	// Output:
	// [https://example.org https://example.org/agent]
	// expired in two days: true
}
