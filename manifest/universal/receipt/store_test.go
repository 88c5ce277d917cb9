package receipt_test

import (
	"bytes"
	"errors"
	"os"
	"path/filepath"
	"testing"
	"testing/synctest"
	"time"

	"github.com/fednode/fednode/internal/refusal"
	"github.com/fednode/fednode/manifest/universal/receipt"
)

func TestAFullStoreRefusesUntilFilesAreDeleted(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := &receipt.Store{Dir: t.TempDir(), MaxBytes: 7}
		save := func(own, theirs string) error {
			_, _, err := s.Save([]byte(own), []byte(theirs))
			return err
		}
		must(0, save("1", "2"))
		if err := save("3", "4"); !errors.Is(err, refusal.Unavailable) || len(must(os.ReadDir(s.Dir))) != 2 {
			t.Errorf("got %v", err)
		}
		must(0, os.RemoveAll(s.Dir))
		time.Sleep(2 * time.Second)
		must(0, save("3", "4"))
	})
}

func TestAStoreSavesBothReceipts(t *testing.T) {
	s := &receipt.Store{Dir: filepath.Join(t.TempDir(), "new")}
	own, theirs, err := s.Save([]byte("1"), []byte("2"))
	if err != nil || string(must(os.ReadFile(own))) != "1\n" || string(must(os.ReadFile(theirs))) != "2\n" {
		t.Errorf("got %s, %s and %v", own, theirs, err)
	}
}

func TestReceiptsAreReadInEachFormatAndWrittenAsLines(t *testing.T) {
	for file, want := range map[string]string{
		"":                                 "",
		"{\n  \"seq\": 0\n}\n":             `{"seq":0}`,
		`[{"seq": 0}, {"seq": 1}]`:         `{"seq":0}|{"seq":1}`,
		"\ufeff{\"seq\":0}\n{\"seq\":1}\n": `{"seq":0}|{"seq":1}`,
		"{\"seq\":0}\nbroken\n":            `{"seq":0}|broken`,
	} {
		path := filepath.Join(t.TempDir(), "chain.jsonl")
		must(0, receipt.WriteFile(path, must(receipt.Split([]byte(file)))...))
		if got := bytes.Join(must(receipt.Split(must(os.ReadFile(path)))), []byte("|")); string(got) != want {
			t.Errorf("%q: got %s, want %s", file, got, want)
		}
	}
	if _, err := receipt.Split([]byte("{\n")); err == nil {
		t.Error("broken JSON was accepted")
	}
}
