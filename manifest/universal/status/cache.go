package status

import (
	"container/list"
	"sync"
)

// A cache keeps the most recently used values, up to a limit. It is safe for concurrent use.
//
// Every client links this package through the registry's rules, so it uses no LRU library.
type cache[K comparable, V any] struct {
	limit int

	mu      sync.Mutex
	entries map[K]*list.Element
	order   list.List // of cacheEntry, most recently used first
}

type cacheEntry[K comparable, V any] struct {
	key   K
	value V
}

func newCache[K comparable, V any](limit int) *cache[K, V] {
	return &cache[K, V]{limit: limit, entries: map[K]*list.Element{}}
}

func (c *cache[K, V]) get(key K) (value V, ok bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	element, ok := c.entries[key]
	if !ok {
		return value, false
	}
	c.order.MoveToFront(element)
	return element.Value.(cacheEntry[K, V]).value, true
}

func (c *cache[K, V]) put(key K, value V) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if old, ok := c.entries[key]; ok {
		c.order.Remove(old)
	}
	c.entries[key] = c.order.PushFront(cacheEntry[K, V]{key, value})
	if c.order.Len() > c.limit {
		delete(c.entries, c.order.Remove(c.order.Back()).(cacheEntry[K, V]).key)
	}
}
