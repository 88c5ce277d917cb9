package rotation_test

import (
	"crypto/ed25519"
	"errors"
	"fmt"
	"log"
	"time"

	"github.com/fednode/fednode/rotation"
)

// A verifier that has pinned one key follows its owner to the next, and does
// not follow a thief.
func Example() {
	oldPublic, oldPrivate, _ := ed25519.GenerateKey(nil)
	nextPublic, nextPrivate, _ := ed25519.GenerateKey(nil)
	old, next := rotation.Key{ID: "first", Public: oldPublic}, rotation.Key{ID: "second", Public: nextPublic}
	history := rotation.History{{Key: old}}

	chainSignedBy := func(signer ed25519.PrivateKey) rotation.Chain {
		link, err := rotation.SignLink(signer, old.ID, next, time.Now(), rotation.Spec04)
		if err != nil {
			log.Fatal(err)
		}
		chain, err := rotation.Verify([]rotation.Link{link}, next)
		if err != nil {
			log.Fatal(err)
		}
		return chain
	}

	_, err := history.Extend(chainSignedBy(nextPrivate))
	fmt.Println("refused a link that the old key did not sign:", errors.Is(err, rotation.ErrRequired))

	added, err := history.Extend(chainSignedBy(oldPrivate))
	if err != nil {
		log.Fatal(err)
	}
	history = append(history, added...)
	pinned, _ := history.Pinned()
	fmt.Println("pinned:", pinned.ID)
	// Output:
	// refused a link that the old key did not sign: true
	// pinned: second
}
