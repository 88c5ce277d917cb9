package client

import (
	"testing"
	"time"

	cosignature "github.com/transparency-dev/formats/note"
	"golang.org/x/mod/sumdb/note"

	"github.com/fednode/fednode/internal/testdoc"
	"github.com/fednode/fednode/tlog/proof"
)

func TestAQuorumIsAsOldAsItsStalestGroup(t *testing.T) {
	var file string
	var cosignatures []proof.Cosignature
	for age, name := range []string{"x1", "x2", "y1", "y2"} {
		vkey, _ := note.NewEd25519VerifierKey(name, testdoc.NewKey(name).Public())
		vkey, _ = cosignature.VKeyToCosignatureV1(vkey)
		file += "witness " + name + " " + vkey + "\n"
		cosignatures = append(cosignatures, proof.Cosignature{Name: name, VKey: vkey, Time: testdoc.Now.Add(-time.Duration(age) * time.Hour)})
	}
	policy, err := proof.ParsePolicy([]byte(file + "group x any x1 x2\ngroup y any y1 y2\ngroup both all x y\nquorum both\n"))
	if err != nil {
		t.Fatal(err)
	}
	if got := (&witnessPolicy{quorum: policy.Quorum()}).oldestNeeded(cosignatures); got.Name != "y1" {
		t.Errorf("got %s, want y1", got.Name)
	}
}
