// Package storage keeps the journal of events, and answers lookups over it, on
// bbolt or, for several processes, on MySQL.
//
// The journal and its documents are the truth. Each event is stored with its
// [Effect], from which every index is derived, and which replaying the
// documents through the rules would give again.
package storage

import (
	"context"
	"crypto/sha256"
	"errors"
	"iter"
	"time"

	"github.com/fednode/fednode/internal/journalfile"
	"github.com/fednode/fednode/rotation"
)

// ErrNotFound means that a lookup has no answer.
var ErrNotFound = errors.New("not found")

// ErrDamaged means that what was read is not what was written.
var ErrDamaged = journalfile.ErrDamaged

// A Store is safe for concurrent use. A write that returns nil is durable. One
// that returns an error may still turn out to have been stored, whole, when
// the store is next opened. Nothing is retried here.
//
// A lookup that takes a size sees only that many events, so that a caller can
// hide those which no checkpoint covers yet. A list stops short of its limit
// when its documents reach a few MiB, but it holds at least one item if any.
//
// Only this package implements Store, so methods may be added.
type Store interface {
	// Update runs fn alone among updates. The events that it appends are
	// journalled together if it returns nil, and not at all otherwise.
	Update(ctx context.Context, fn func(Tx) error) error

	// Size returns the number of events in the journal.
	Size(ctx context.Context) (uint64, error)
	// Leaves returns all the leaves from index from up to, but without, to.
	Leaves(ctx context.Context, from, to uint64) ([][]byte, error)
	// Events lists the events from index from up to, but without, to.
	Events(ctx context.Context, from, to uint64) ([]Event, error)
	// Document returns the document with this hash.
	Document(ctx context.Context, size uint64, hash [sha256.Size]byte) ([]byte, error)
	// Event returns the first event whose document has this hash.
	Event(ctx context.Context, size uint64, hash [sha256.Size]byte) (Event, error)

	// Latest returns the last event that has this among its effect's topics.
	Latest(ctx context.Context, size uint64, topic [sha256.Size]byte) (Event, error)

	// Holding returns the latest manifest of the authority that holds entity.
	Holding(ctx context.Context, size uint64, entity string) (Holding, error)
	// Holdings lists the latest manifest of each authority that holds its URI, if
	// that starts with prefix and is not below from, in byte order. next is the
	// URI to go on from, or "".
	Holdings(ctx context.Context, size uint64, prefix, from string, limit int) (page []Holding, next string, err error)
	// History lists, from index from, the events of each authority from the
	// one that claimed entity to the one that released it. next is the index to
	// go on from, or zero. An entity that was never claimed is not found. It leaves
	// out the events that log a manifest again to grant it other entities.
	History(ctx context.Context, size uint64, entity string, from uint64, limit int) (page []Event, next uint64, err error)
	// HistoryWithGrants is History with those events too.
	HistoryWithGrants(ctx context.Context, size uint64, entity string, from uint64, limit int) (page []Event, next uint64, err error)
	// Withholdings returns the authorities whose last manifest has withheld entities, in
	// the order of those manifests' events.
	Withholdings(ctx context.Context) ([]Withholding, error)
	// Census counts the authorities by their standing at a time. It reads them all.
	Census(ctx context.Context, size uint64, at time.Time) (Census, error)
	// Keys returns an authority's key history, which is empty if it is unknown.
	Keys(ctx context.Context, authority string) (rotation.History, error)

	// Head returns the hash of the document that stands for entity at the end of
	// the journal: its holder's manifest, or the amendment that revoked it. It is zero
	// if there is no holder, or a suspended one.
	Head(ctx context.Context, entity string) ([sha256.Size]byte, error)
	// Heads visits, by the SHA-256 of its URI and with its head, each entity that
	// the events from index from on have touched. It returns where they end. visit
	// may hold up updates, and must not use the store.
	Heads(ctx context.Context, from uint64, visit func(entity, head [sha256.Size]byte)) (size uint64, err error)
	// HeadsAt is Heads as of a size. It may also visit entities that have not changed.
	HeadsAt(ctx context.Context, from, size uint64, visit func(entity, head [sha256.Size]byte)) error

	// Check reads the events from index from up to, but without, to, and checks
	// their records and the hashes of their documents.
	Check(ctx context.Context, from, to uint64) error
	// Probe writes as much as a batch of ordinary events would, and keeps nothing.
	Probe(ctx context.Context) error
	// ExportState yields all but the journal, and ExportJournal its first size
	// events, in chunks for [ImportBolt]. A slow reader holds up nothing. The state
	// goes with any journal that is as long as it was when the state had been read.
	ExportState(ctx context.Context) iter.Seq2[[]byte, error]
	ExportJournal(ctx context.Context, size uint64) iter.Seq2[[]byte, error]

	// Identity returns what SetIdentity stored.
	Identity(ctx context.Context) (Identity, error)
	// SetIdentity stores the node's identity. It fails if there is one already.
	SetIdentity(ctx context.Context, id Identity) error
	// SetLogKey replaces the identity's VKey, and drops the old log's cosignatures.
	SetLogKey(ctx context.Context, vkey string) error

	// PutToken stores a token, in place of any with the same hash.
	PutToken(ctx context.Context, t Token) error
	// Token returns the token with this hash.
	Token(ctx context.Context, hash [sha256.Size]byte) (Token, error)
	// Tokens returns every token, oldest first.
	Tokens(ctx context.Context) ([]Token, error)

	peerStore

	// Close waits for calls in flight and releases the store.
	Close() error

	sealed()
}

// A Tx sees the whole journal and its own appends. It is not safe for
// concurrent use, nor after its update has returned.
type Tx interface {
	// Size returns the index that the next event will get.
	Size() uint64
	// Holder returns the URI of the authority that holds entity.
	Holder(entity string) (string, error)
	// Authority returns an authority's latest manifest and its key history.
	Authority(uri string) (Event, rotation.History, error)
	// Standing returns that of an authority after its last event.
	Standing(uri string) (Standing, error)
	// Past yields an authority's events, from the last to the first.
	Past(uri string) iter.Seq2[Event, error]
	// Latest is [Store.Latest].
	Latest(topic [sha256.Size]byte) (Event, error)
	// HasDocument reports whether any event names this hash.
	HasDocument(hash [sha256.Size]byte) (bool, error)
	// Term is that of the lease, which cannot change during an update.
	Term() Term
	// Append journals e, whose Index must be Size.
	Append(e Event, effect Effect) error

	sealed()
}

// An Event is a leaf of the log and the document that the leaf names. If it
// names none, Hash is zero.
type Event struct {
	Index    uint64
	Leaf     []byte
	Hash     [sha256.Size]byte
	Document []byte
}

// An Effect is what an event changes.
type Effect struct {
	// Authority is the URI of the authority that the event is about. Its first
	// event must claim that URI. The zero Effect changes nothing.
	Authority string
	Standing  Standing
	// Keys is appended to the authority's key history.
	Keys rotation.History
	// Claimed and Released are the entities that it starts and stops holding.
	Claimed, Released []string
	// Amends means that the event is not a manifest, and leaves the last in place.
	Amends bool
	// Withheld is how many of a manifest's entities its authority does not hold.
	Withheld int
	// Regrants means that the event logs the authority's last manifest again.
	Regrants bool
	// Topics are what the event is the last word on. They need no authority.
	Topics [][sha256.Size]byte
}

// A Standing is what decides whether an authority's manifest may be served.
type Standing struct {
	Expires time.Time
	// Revoked means that the authority's current key is revoked.
	Revoked bool
	// Suspended means that it keeps its entities, and that none of them resolves.
	Suspended bool
}

// A Withholding is an authority that does not hold all that its manifest lists.
type Withholding struct {
	Authority string
	// Index is that of the manifest's last event, and Count is how many entities are withheld.
	Index uint64
	Count int
}

// A Holding is the event of an authority's latest manifest, and its standing.
type Holding struct {
	Event
	Standing
}

// A Census counts the authorities that have not been retired.
type Census struct {
	Valid, Expired, Revoked, Suspended int
	// Next is the valid one that expires first, at NextExpiry.
	Next       string
	NextExpiry time.Time
}

// An Identity is what a node fixes at its first start.
type Identity struct {
	NodeID string `json:"node_id"`
	// VKey and WitnessVKey are public keys in signed-note form.
	VKey        string `json:"vkey"`
	WitnessVKey string `json:"witness_vkey"`
}

// A Token is the record of a bearer token, which itself is never stored.
type Token struct {
	Hash    [sha256.Size]byte `json:"sha256"`
	ID      string            `json:"id"`
	Name    string            `json:"name"`
	Right   string            `json:"right"`
	Created time.Time         `json:"created_at"`
	// Revoked is zero while the token is good.
	Revoked time.Time `json:"revoked_at,omitzero"`
}
