package bench

import (
	"context"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"runtime"
	"sync"
	"sync/atomic"
	"time"

	"github.com/transparency-dev/tessera"
	"github.com/transparency-dev/tessera/storage/posix"
	"golang.org/x/mod/sumdb/note"

	"github.com/fednode/fednode/internal/keyfile"
	"github.com/fednode/fednode/internal/syntax"
	"github.com/fednode/fednode/rotation"
)

func seedOf(n int) [sha256.Size]byte {
	return sha256.Sum256(binary.BigEndian.AppendUint64(nil, uint64(n)))
}

// appendHost appends the host name of authority n. The names are hashes, so that they arrive
// unsorted, as real ones do.
func appendHost(b []byte, n int) []byte {
	seed := seedOf(n)
	return fmt.Appendf(b, "%x.example", seed[:6])
}

// document returns the signed manifest of authority n, which has its own key. It does not use
// package manifest, because that also verifies each manifest, which takes minutes for a million.
func document(n int, now time.Time) []byte {
	seed := seedOf(n)
	key := ed25519.NewKeyFromSeed(seed[:])
	public := keyfile.Public(key)
	doc := fmt.Appendf(make([]byte, 0, 480),
		`{"entities":["https://%[1]s","https://%[1]s/a","https://%[1]s/b"],"entity_uri":"https://%[1]s",`+
			`"expires_at":%[2]q,"issued_at":%[3]q,`+
			`"key_id":%[4]q,"manifest_version":1,"public_key":%[5]q,"rotation_events":[]}`,
		appendHost(nil, n), syntax.FormatTime(now.AddDate(1, 0, 0)), syntax.FormatTime(now),
		rotation.NewKey(public).ID, syntax.FormatBase64URL(public))
	signature := syntax.FormatBase64URL(ed25519.Sign(key, doc))
	return fmt.Appendf(doc[:len(doc)-1], `,"signature":%q}`, signature)
}

func onAllCores(work func()) {
	var cores sync.WaitGroup
	for range runtime.GOMAXPROCS(0) {
		cores.Go(work)
	}
	cores.Wait()
}

func documents(from, to int) [][]byte {
	docs, now := make([][]byte, to-from), time.Now().Truncate(time.Second)
	var next atomic.Int64
	onAllCores(func() {
		for i := int(next.Add(1)) - 1; i < len(docs); i = int(next.Add(1)) - 1 {
			docs[i] = document(from+i, now)
		}
	})
	return docs
}

// verifyRate returns how many signatures all the cores check in a second.
func verifyRate(span time.Duration) float64 {
	key, message := keyfile.Generate(), document(0, time.Now())
	public, signature := keyfile.Public(key), ed25519.Sign(key, message)
	var verified atomic.Int64
	start := time.Now()
	onAllCores(func() {
		for time.Since(start) < span && ed25519.Verify(public, message, signature) {
			verified.Add(1)
		}
	})
	return float64(verified.Load()) / time.Since(start).Seconds()
}

// bareLog returns a function that appends an entry to a bare Tessera log, with its fastest
// settings, and waits for the checkpoint. The log stops when ctx is cancelled.
func bareLog(ctx context.Context, dir string) (func() error, error) {
	secret, _, err := note.GenerateKey(rand.Reader, "bench.example/log")
	if err != nil {
		return nil, err
	}
	signer, err := note.NewSigner(secret)
	if err != nil {
		return nil, err
	}
	driver, err := posix.New(ctx, posix.Config{Path: dir})
	if err != nil {
		return nil, err
	}
	appender, _, reader, err := tessera.NewAppender(ctx, driver, tessera.NewAppendOptions().
		WithCheckpointSigner(signer).WithCheckpointInterval(100*time.Millisecond).
		WithCheckpointRepublishInterval(0).WithBatching(1, time.Millisecond))
	if err != nil {
		return nil, err
	}
	awaiter := tessera.NewPublicationAwaiter(ctx, reader.ReadCheckpoint, 200*time.Microsecond)
	return func() error {
		_, _, err := awaiter.Await(ctx, appender.Add(ctx, tessera.NewEntry([]byte(rand.Text()))))
		return err
	}, nil
}
