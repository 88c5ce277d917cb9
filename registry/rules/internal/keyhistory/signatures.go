package keyhistory

import (
	"crypto/ed25519"
	"sync"
)

// A signatureCache remembers which keys made one signature and which did not, so that a
// decision made once outside the write lock costs no verification inside it.
type signatureCache struct {
	mu      sync.Mutex
	results map[string]bool
}

func (c *signatureCache) check(signer ed25519.PublicKey, verify func(ed25519.PublicKey) bool) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	result, checked := c.results[string(signer)]
	if !checked {
		if c.results == nil {
			c.results = map[string]bool{}
		}
		result = verify(signer)
		c.results[string(signer)] = result
	}
	return result
}
