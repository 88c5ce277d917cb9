package peers

import (
	"fmt"
	"strings"
	"testing"

	"github.com/fednode/fednode/tlog/proof"
)

func TestTheCosignatureSetKeepsTheNewestCheckpointOfEachSetOfWitnesses(t *testing.T) {
	s := new(cosignatureSet)
	cosign := func(size uint64, witnesses string) {
		for w := range strings.FieldsSeq(witnesses) {
			s.add(proof.Checkpoint{Size: size}, proof.Cosignature{VKey: w, Line: w})
		}
	}
	cosign(1, "dead slow quick")
	cosign(2, "slow quick")
	for size := range uint64(1000) {
		cosign(size+3, "quick")
	}
	cosign(990, "slow")

	var sizes []uint64
	for _, r := range worthKeeping(s.rounds, 0) {
		sizes = append(sizes, r.checkpoint.Size)
	}
	if fmt.Sprint(sizes) != "[1 990 1002]" || len(s.rounds) != openRounds+1 || s.newest("slow") != 990 {
		t.Errorf("%v are worth keeping, of %d", sizes, len(s.rounds))
	}
}
