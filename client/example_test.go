package client_test

import (
	"context"
	"crypto/ed25519"
	"fmt"
	"log"

	"github.com/fednode/fednode/client"
	"github.com/fednode/fednode/internal/testnode"
	"github.com/fednode/fednode/manifest"
)

func Example() {
	ctx := context.Background()
	url, vkey, token, stop := testnode.ForExample() // in practice, from the node's operator
	defer stop()

	c, err := client.New(client.Config{URL: url, VKey: vkey, Token: token})
	if err != nil {
		log.Panic(err)
	}
	_, key, _ := ed25519.GenerateKey(nil)
	m, err := manifest.New("https://example.org", key, manifest.Terms{Entities: []string{"https://example.org/agent"}})
	if err != nil {
		log.Panic(err)
	}
	if _, err := c.Publish(ctx, m); err != nil {
		log.Panic(err)
	}

	record, err := c.Resolve(ctx, "https://example.org/agent")
	if err != nil {
		log.Panic(err)
	}
	fmt.Println(record.Manifest.EntityURI(), "is current as of log size", record.Currency.Size)

	_, err = c.Resolve(ctx, "https://example.org/nobody")
	fmt.Println(client.Code(err))
	// Output:
	// https://example.org is current as of log size 4
	// not_found
}
