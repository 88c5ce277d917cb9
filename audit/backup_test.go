package audit_test

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/fednode/fednode/audit"
	"github.com/fednode/fednode/internal/backupfile"
	"github.com/fednode/fednode/internal/journalfile"
	"github.com/fednode/fednode/internal/testdoc"
	"github.com/fednode/fednode/internal/testnode"
)

// withoutEvents returns a backup that has a right checksum but an empty journal.
func withoutEvents(backup []byte) []byte {
	var out bytes.Buffer
	w := backupfile.NewWriter(&out)
	for m, err := range backupfile.Read(bytes.NewReader(backup)) {
		bucket, _ := journalfile.ReadChunk(m.Content, func(_, _, _ []byte, _ int) error { return nil })
		if must(true, err) && !bytes.Equal(bucket, journalfile.BucketEvents) {
			must(0, w.Add(m.Name, m.Content))
		}
	}
	must(0, w.Close())
	return out.Bytes()
}

func TestABackupIsAuditedInPlace(t *testing.T) {
	t.Parallel()
	n, key := testnode.Start(t), testdoc.NewKey("a")
	var publishers sync.WaitGroup
	for i := range 260 { // more than one tile
		publishers.Go(func() { n.Publish(testdoc.Manifest(fmt.Sprint("urn:", i), key)) })
	}
	publishers.Wait()
	var buffer bytes.Buffer
	must(0, n.Backup(t.Context(), &buffer))
	whole := buffer.Bytes()
	run := func(backup []byte) (audit.Report, error) {
		path := filepath.Join(t.TempDir(), "backup.tar")
		must(0, os.WriteFile(path, backup, 0o600))
		return audit.Run(t.Context(), audit.Config{Backup: path, VKey: n.Info().VKey})
	}

	if r, err := run(whole); err != nil || r.Findings != nil || r.To != n.Size() || r.Entities != 261 {
		t.Errorf("got %+v, %v", r, err)
	}
	if r, err := run(withoutEvents(whole)); err != nil || len(r.Findings) != 1 || r.Findings[0].Rule != "tile_withheld" {
		t.Errorf("with no events: %+v, %v", r, err)
	}
	old := audit.Config{Backup: "../registry/node/testdata/backup1.tar", VKey: releasedKey}
	if r, err := audit.Run(t.Context(), old); err != nil || r.Findings != nil || r.To == 0 {
		t.Errorf("a backup of the first format: %+v, %v", r, err)
	}
	for want, backup := range map[string][]byte{
		"the backup is cut short": whole[:len(whole)/2],
		"the backup is damaged":   bytes.Replace(whole, []byte("urn:17"), []byte("urn:71"), 1),
		"not a backup":            bytes.Repeat([]byte("text\n"), 200),
	} {
		if r, err := run(backup); err == nil || !strings.Contains(err.Error(), want) || r.Findings != nil {
			t.Errorf("got %+v, %v; want %q", r, err, want)
		}
	}
}

// releasedKey is the log key of backup1.tar.
const releasedKey = "node.example/a%2Bb/log+14448519+ARdKC1TxdJNpuh1cDwiYY3Wb05XN36/VjMzRZ50Xlaey"
