// Package backupfile reads and writes the archive that holds a node's backup.
//
// Package node takes and restores backups with it. Package audit uses it directly, so that
// an auditor can read a backup without linking the MySQL driver.
package backupfile

import (
	"archive/tar"
	"crypto/sha256"
	"errors"
	"fmt"
	"hash"
	"io"
	"iter"
	"time"
)

// A backup is a tar archive of these members, in this order. It has no tiles, because they
// can be rebuilt from the journal. Unpacking it by hand therefore gives no folder that a
// node would run in.
const (
	MemberVersion    = "fednode-backup" // Version
	MemberStore      = "store/"         // chunks, numbered
	MemberCheckpoint = "checkpoint"     // of the whole journal
	MemberKeys       = "keys/"          // only if it was taken beside the data folder
	MemberToken      = "admin.token"    // likewise
	memberSum        = "sha256"         // of the names and contents of all before it

	// memberFault ends a backup that the node could not finish, and says why.
	memberFault = "fault"

	Version = "1\n"

	// maxMember is larger than the largest chunk, which can exceed its usual size by one
	// record.
	maxMember = 64 << 20
)

// A Writer writes the members of a backup, and their checksum.
type Writer struct {
	archive *tar.Writer
	sum     hash.Hash
}

// NewWriter returns a Writer that has written nothing yet.
func NewWriter(w io.Writer) Writer { return Writer{tar.NewWriter(w), sha256.New()} }

func addToSum(sum hash.Hash, name string, content []byte) {
	fmt.Fprintf(sum, "%s %d\n", name, len(content))
	sum.Write(content)
}

// Add writes a member.
func (w Writer) Add(name string, content []byte) error {
	addToSum(w.sum, name, content)
	err := w.archive.WriteHeader(&tar.Header{Name: name, Mode: 0o600, Size: int64(len(content)), ModTime: time.Now()})
	if err == nil {
		_, err = w.archive.Write(content)
	}
	return err
}

// Fail ends a backup that cannot be finished, with the cause for its reader.
func (w Writer) Fail(cause error) error {
	return errors.Join(w.Add(memberFault, []byte(cause.Error())), w.archive.Flush())
}

// Close ends a complete backup.
func (w Writer) Close() error {
	return errors.Join(w.Add(memberSum, fmt.Appendf(nil, "%x\n", w.sum.Sum(nil))), w.archive.Close())
}

// A Member is one file of a backup.
type Member struct {
	Name    string
	Content []byte
}

// Read yields each member except the checksum, and has then read r exactly to the end of that
// member's content. It ends with an error if the backup is incomplete or the checksum is wrong.
func Read(r io.Reader) iter.Seq2[Member, error] {
	return func(yield func(Member, error) bool) {
		archive, sum := tar.NewReader(r), sha256.New()
		for first := true; ; first = false {
			m, err := readMember(archive)
			switch {
			case first && (err == nil && m.Name != MemberVersion || errors.Is(err, tar.ErrHeader) || errors.Is(err, io.EOF)):
				err = errors.New("not a backup of a fednode")
			case first && err == nil && string(m.Content) != Version:
				err = fmt.Errorf("the backup has version %.20q, which this fednode does not know; upgrade fednode", m.Content)
			case errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF):
				err = errors.New("the backup is cut short")
			case errors.Is(err, tar.ErrHeader) || m.Name == memberSum && string(m.Content) != fmt.Sprintf("%x\n", sum.Sum(nil)):
				err = errors.New("the backup is damaged")
			case m.Name == memberFault:
				err = fmt.Errorf("the node could not finish the backup: %.300s; stop the node and run: fednode fsck --repair", m.Content)
			case m.Name == memberSum:
				return
			}
			addToSum(sum, m.Name, m.Content)
			if !yield(m, err) || err != nil {
				return
			}
		}
	}
}

func readMember(archive *tar.Reader) (Member, error) {
	header, err := archive.Next()
	if err != nil {
		return Member{}, err
	}
	if header.Size > maxMember {
		return Member{}, tar.ErrHeader
	}
	m := Member{header.Name, make([]byte, header.Size)}
	if _, err := io.ReadFull(archive, m.Content); err != nil {
		return Member{}, err
	}
	return m, nil
}
