package audit

import (
	"bytes"
	"cmp"
	"context"
	"crypto/sha256"
	"iter"
	"math"

	"github.com/transparency-dev/tessera/api/layout"
	"golang.org/x/crypto/cryptobyte"

	"github.com/fednode/fednode/internal/refusal"
	"github.com/fednode/fednode/internal/subtree"
	"github.com/fednode/fednode/manifest"
	"github.com/fednode/fednode/registry/rules"
	"github.com/fednode/fednode/tlog/entry"
)

// A parsedEntry is a log entry that has been through the checks that need no state. Those checks
// are nearly all the work of an audit, and run on every core.
type parsedEntry struct {
	entry    entry.Entry
	document []byte
	// event is nil if the rules do not apply to the entry, or if a check failed. broken is the
	// error of that check.
	event  rules.Event
	broken error
}

// read yields, in order, the entries that are still to be replayed. An error is yielded together
// with the entries before the faulty one.
func (a *auditor) read(ctx context.Context, tiles provenTiles) iter.Seq2[[]parsedEntry, error] {
	next := a.state.Next
	if next == tiles.size {
		return func(func([]parsedEntry, error) bool) {}
	}
	return inOrder(ctx, next/width, (tiles.size+width-1)/width, func(ctx context.Context, bundle uint64) iter.Seq2[[]parsedEntry, error] {
		return func(yield func([]parsedEntry, error) bool) {
			leaves, err := a.bundle(ctx, tiles, bundle)
			if err != nil {
				yield(nil, err)
				return
			}
			from := max(next, bundle*width)
			for leaves = leaves[from%width:]; len(leaves) > 0; {
				chunk, err := a.readChunk(ctx, from, leaves)
				if !yield(chunk, err) || err != nil {
					return
				}
				from, leaves = from+uint64(len(chunk)), leaves[len(chunk):]
			}
		}
	})
}

// bundle fetches a bundle of entries, and returns its leaves if their hashes match the verified
// tile.
func (a *auditor) bundle(ctx context.Context, tiles provenTiles, index uint64) ([][]byte, error) {
	first, partial := index*width, layout.PartialTileSize(0, index, tiles.size)
	data, err := tileOrFull(ctx, a.source, first, partial, func(partial uint8) string { return layout.EntriesPath(index, partial) })
	if err != nil {
		return nil, err
	}
	count, rest := cmp.Or(int(partial), width), cryptobyte.String(data)
	leaves, hashes := make([][]byte, count), make([]byte, 0, count*sha256.Size)
	for i := range leaves {
		if !rest.ReadUint16LengthPrefixed((*cryptobyte.String)(&leaves[i])) {
			return nil, haltf(first, refusal.TileMismatch, "%s is not a bundle of %d entries", layout.EntriesPath(index, partial), count)
		}
		hash := subtree.LeafHash(leaves[i])
		hashes = append(hashes, hash[:]...)
	}
	if sha256.Sum256(hashes) == tiles.digests[index-tiles.first] {
		return leaves, nil
	}
	// Only the tile's digest was kept, so fetch the tile again to find which entry differs.
	at := 0
	if tile, err := hashTile(ctx, a.source, 0, index, tiles.size); err == nil {
		for at < count-1 && bytes.HasPrefix(tile, hashes[:(at+1)*sha256.Size]) {
			at++
		}
	}
	return nil, haltf(first+uint64(at), refusal.TileMismatch,
		"%s has an entry here that does not match the signed tree", layout.EntriesPath(index, partial))
}

// readChunk checks leaves, the first of which has the index from, against their documents. It
// stops at the end of one batch of documents.
func (a *auditor) readChunk(ctx context.Context, from uint64, leaves [][]byte) ([]parsedEntry, error) {
	documents, err := a.source.documents(ctx, from, from+uint64(len(leaves)))
	if isWithheld(err) && len(leaves) > 1 {
		// Ask for a single document, so that those before the missing one are still audited.
		documents, err = a.source.documents(ctx, from, from+1)
	}
	if err != nil && !isWithheld(err) {
		return nil, err
	}
	if len(documents) == 0 {
		documents = [][]byte{nil}
	}
	chunk := make([]parsedEntry, 0, len(documents))
	for i, document := range documents {
		index, r := from+uint64(i), parsedEntry{document: document}
		r.entry, r.broken = entry.Parse(leaves[i])
		switch {
		case r.broken != nil:
			r.broken = refusal.MalformedEntry.Wrap(r.broken)
		case !r.entry.HasDocument():
		case document == nil && err != nil:
			return chunk, haltf(index, refusal.DocumentWithheld, "the node did not provide the document %x: %v", r.entry.SHA256, err)
		case document == nil:
			return chunk, haltf(index, refusal.DocumentWithheld, "the node did not provide the document %x", r.entry.SHA256)
		case sha256.Sum256(document) != r.entry.SHA256:
			return chunk, haltf(index, refusal.DocumentMismatch, "the document does not match the logged hash %x", r.entry.SHA256)
		default:
			// Any validity period is accepted, because that limit is the operator's choice.
			r.event, r.broken = rules.Read(r.entry, document, manifest.Policy{At: r.entry.Accepted(), MaxValidity: math.MaxInt64})
		}
		chunk = append(chunk, r)
	}
	return chunk, nil
}
