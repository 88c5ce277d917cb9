package storage

import (
	"crypto/sha256"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/google/btree"
)

// An index answers lookups as of any size of the journal, because it only
// ever adds. Its large tables hold no pointers, so the collector skips them.
type index struct {
	standings   []standing // by event
	documents   map[[sha256.Size]byte]uint64
	authorities []authority
	byURI       *btree.BTreeG[named]
	tenures     []tenure                  // the first is a placeholder for "none"
	entities    map[[sha256.Size]byte]int // SHA-256 of the URI → its latest tenure
	releases    []int                     // the tenures that have ended, in that order
}

type standing struct {
	seconds int64
	nanos   int32
	// authority is the one that the event is about, or noAuthority.
	authority       int32
	revoked, amends bool
}

const noAuthority = -1

type authority struct {
	uri    string
	events []uint64
	keyed  []uint64 // the events that added to its key history
	head   [sha256.Size]byte
	held   int // the first of its open tenures
}

type named struct {
	uri       string
	authority int
}

// A tenure is an authority's hold on an entity, from the event that claimed
// it until the one that released it.
type tenure struct {
	entity      [sha256.Size]byte
	authority   int
	from, until uint64
	// previous is the entity's tenure before, and next the authority's next open one.
	previous, next int
}

const stillHeld = math.MaxUint64

func newIndex() *index {
	return &index{
		documents: map[[sha256.Size]byte]uint64{},
		byURI:     btree.NewG(32, func(a, b named) bool { return a.uri < b.uri }),
		tenures:   make([]tenure, 1),
		entities:  map[[sha256.Size]byte]int{},
	}
}

func entityKey(uri string) [sha256.Size]byte { return sha256.Sum256([]byte(uri)) }

func (x *index) size() uint64 { return uint64(len(x.standings)) }

// add takes in the next event.
func (x *index) add(hash [sha256.Size]byte, e Effect) {
	at := x.size()
	x.standings = append(x.standings, standing{e.Standing.Expires.Unix(), int32(e.Standing.Expires.Nanosecond()), noAuthority, e.Standing.Revoked, e.Amends})
	if _, seen := x.documents[hash]; !seen && hash != [sha256.Size]byte{} {
		x.documents[hash] = at
	}
	if e.Authority == "" {
		return
	}
	id, known := x.find(e.Authority)
	if !known {
		id = len(x.authorities)
		x.authorities = append(x.authorities, authority{uri: e.Authority})
		x.byURI.ReplaceOrInsert(named{e.Authority, id})
	}
	a := &x.authorities[id]
	x.standings[at].authority = int32(id)
	if !e.Amends || e.Standing.Revoked && !x.standings[a.events[len(a.events)-1]].revoked {
		a.head = hash
	}
	if a.events = append(a.events, at); len(e.Keys) > 0 {
		a.keyed = append(a.keyed, at)
	}
	for _, entity := range e.Claimed {
		key := entityKey(entity)
		x.tenures = append(x.tenures, tenure{entity: key, authority: id, from: at, until: stillHeld, previous: x.entities[key], next: a.held})
		x.entities[key], a.held = len(x.tenures)-1, len(x.tenures)-1
	}
	if len(e.Released) > 0 {
		x.release(a, e.Released, at)
	}
}

func (x *index) release(a *authority, entities []string, at uint64) {
	for _, entity := range entities {
		t := x.entities[entityKey(entity)]
		x.tenures[t].until, x.releases = at, append(x.releases, t)
	}
	for link := &a.held; *link != 0; {
		if t := &x.tenures[*link]; t.until == stillHeld {
			link = &t.next
		} else {
			*link = t.next
		}
	}
}

func (x *index) head(entity [sha256.Size]byte) (head [sha256.Size]byte) {
	if t := &x.tenures[x.entities[entity]]; t.until == stillHeld {
		head = x.authorities[t.authority].head
	}
	return head
}

func (x *index) heads(from uint64, visit func(entity, head [sha256.Size]byte)) {
	for _, t := range slices.Backward(x.releases) {
		if x.tenures[t].until < from {
			break
		}
		visit(x.tenures[t].entity, x.head(x.tenures[t].entity))
	}
	for at := from; at < x.size(); at++ {
		id := x.standings[at].authority
		if id == noAuthority {
			continue
		}
		if a := &x.authorities[id]; a.events[len(a.events)-1] == at {
			for t := a.held; t != 0; t = x.tenures[t].next {
				visit(x.tenures[t].entity, a.head)
			}
		}
	}
}

// manifest returns the last of an authority's events that is a manifest.
func (x *index) manifest(events []uint64) uint64 {
	for len(events) > 1 && x.standings[events[len(events)-1]].amends {
		events = events[:len(events)-1]
	}
	return events[len(events)-1]
}

// find returns the authority with this URI, through its hold on that URI.
func (x *index) find(uri string) (id int, ok bool) {
	for t := x.entities[entityKey(uri)]; t != 0; t = x.tenures[t].previous {
		if id := x.tenures[t].authority; x.authorities[id].uri == uri {
			return id, true
		}
	}
	return 0, false
}

// latestTenure returns the last tenure of entity to start within size, or 0.
func (x *index) latestTenure(size uint64, entity string) int {
	t := x.entities[entityKey(entity)]
	for t != 0 && x.tenures[t].from >= size {
		t = x.tenures[t].previous
	}
	return t
}

func (x *index) holder(size uint64, entity string) *authority {
	if t := x.latestTenure(size, entity); t != 0 && x.tenures[t].until >= size {
		return &x.authorities[x.tenures[t].authority]
	}
	return nil
}

// holding returns a's holding with only the Index of its event filled in.
func (x *index) holding(size uint64, a *authority) (Holding, bool) {
	if a == nil || a.events[0] >= size {
		return Holding{}, false
	}
	n, _ := slices.BinarySearch(a.events, size)
	s := x.standings[a.events[n-1]]
	return Holding{Event{Index: x.manifest(a.events[:n])}, Standing{time.Unix(s.seconds, int64(s.nanos)).UTC(), s.revoked}}, true
}

func (x *index) holdings(size uint64, prefix, from string, limit int) (page []Holding, uris []string) {
	x.byURI.AscendGreaterOrEqual(named{uri: max(prefix, from)}, func(n named) bool {
		if !strings.HasPrefix(n.uri, prefix) {
			return false
		}
		if a := &x.authorities[n.authority]; x.holder(size, n.uri) == a {
			h, _ := x.holding(size, a)
			page, uris = append(page, h), append(uris, n.uri)
		}
		return len(page) < limit
	})
	return page, uris
}

func (x *index) history(size uint64, entity string, from uint64, limit int) (indexes []uint64, known bool) {
	latest := x.latestTenure(size, entity)
	var tenures []tenure
	for t := latest; t != 0 && x.tenures[t].until >= from; t = x.tenures[t].previous {
		tenures = append(tenures, x.tenures[t])
	}
	for _, t := range slices.Backward(tenures) {
		events := x.authorities[t.authority].events
		start, _ := slices.BinarySearch(events, max(from, t.from))
		for _, at := range events[start:] {
			if at > t.until || at >= size || len(indexes) == limit {
				break
			}
			indexes = append(indexes, at)
		}
	}
	return indexes, latest != 0
}
