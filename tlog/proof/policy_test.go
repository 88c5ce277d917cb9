package proof_test

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	"golang.org/x/mod/sumdb/note"

	"github.com/fednode/fednode/internal/refusal"
	"github.com/fednode/fednode/internal/testdoc"
	"github.com/fednode/fednode/tlog/proof"
)

func witnessNamed(name string) cosigner { return newCosigner(name+".example", name) }

// groupPolicy needs two of a, b and c, and one of y and z.
var groupPolicy = func() (policy string) {
	for _, name := range []string{"a", "b", "c", "y", "z", "unused"} {
		policy += "witness " + name + "\t" + witnessNamed(name).vkey() + "\n"
	}
	return policy + "group abc 2 a b c # a comment\ngroup yz any y z\n  group both all abc yz\nquorum both\n"
}()

// cosignedBy returns a checkpoint with a cosignature for each letter of names.
func cosignedBy(size uint64, names string) proof.Checkpoint {
	text := fmt.Sprintf("log.example/log\n%d\nAAAA\n", size)
	signed := text + "\n"
	for _, name := range names {
		signed += witnessNamed(string(name)).line(text, 9)
	}
	return proof.Checkpoint{Size: size, Note: []byte(signed)}
}

func parsePolicy(t *testing.T, file string) *proof.Policy {
	t.Helper()
	p, err := proof.ParsePolicy([]byte(file))
	if err != nil {
		t.Fatal(err)
	}
	return p
}

func TestAPolicyEvaluatesItsGroups(t *testing.T) {
	p := parsePolicy(t, groupPolicy)
	for names, met := range map[string]bool{"aby": true, "bcz": true, "abcyz": true, "abc": false, "ayz": false, "aay": false, "": false} {
		if _, err := p.Quorum().Check(cosignedBy(3, names)); met != (err == nil) || !met && !errors.Is(err, proof.ErrNotCosigned) {
			t.Errorf("%q: got %v", names, err)
		}
	}
	if all := p.Witnesses(); p.Quorum().Needed() != 3 || len(all) != 6 || !all[4].InQuorum || all[5].InQuorum {
		t.Errorf("got %d of %+v", p.Quorum().Needed(), all)
	}
	if first := "quorum both\n" + strings.TrimSuffix(groupPolicy, "quorum both\n"); parsePolicy(t, first).Quorum().Needed() != 3 {
		t.Error("a quorum line at the top means something else")
	}
	if parsePolicy(t, "quorum none").Quorum() != nil {
		t.Error("quorum none requires cosignatures")
	}
}

func TestParsePolicyRefuses(t *testing.T) {
	for _, tc := range []struct{ old, next, want string }{
		{"abc 2", "abc 0", `line 7: the threshold is "0"`},
		{"abc 2", "abc 4", "a number from 1 to 3"},
		{"abc 2", "abc +2", "the threshold is"},
		{"yz any y z", "yz all", "line 8: want group NAME"},
		{"yz any y z", "yz any # y z", "at least one member"},
		{"yz any y z", "yz any y a", `"a" is a member twice`},
		{"yz any y z", "yz any y none", `named "none"`},
		{"yz any y z", "yz any y yz", `named "yz"`},
		{"group yz", "group a", `the name "a" is taken`},
		{"witness unused", "witness none", `the name "none" is taken`},
		{"quorum both", "quorum both\nquorum none", "line 11: a policy has only one quorum line"},
		{"witness a", "quorum none\nwitness a", "only one quorum line"},
		{"quorum both", "quorum nobody", "quorum: no line defines"},
		{"quorum both", "", "must define a quorum"},
		{"quorum both", "quorum\u00a0both", "unknown keyword"},
		{"quorum both", "quorum\vboth", "control character"},
		{"quorum both", "log x\nquorum both", "not a log key"},
		{witnessNamed("b").vkey(), newCosigner("b.example", "a").vkey(), "is named twice"},
		{witnessNamed("b").vkey(), "", "line 2: want witness NAME KEY [URL]"},
	} {
		_, err := proof.ParsePolicy([]byte(strings.Replace(groupPolicy, tc.old, tc.next, 1)))
		if err == nil || !strings.Contains(err.Error(), tc.want) {
			t.Errorf("%q: got %v, want %q", tc.next, err, tc.want)
		}
	}
}

func TestAPolicyLimitsTheLogs(t *testing.T) {
	one, _ := note.NewEd25519VerifierKey("one", testdoc.NewKey("1").Public())
	two, _ := note.NewEd25519VerifierKey("two", testdoc.NewKey("2").Public())
	both := "log " + one + "\nlog " + two + " https://two.example"
	for _, tc := range []struct{ logs, given, want string }{
		{"", one, one}, {"log " + one, "", one}, {"log " + one, two, ""}, {both, two, two}, {both, "", ""},
	} {
		if got, err := parsePolicy(t, tc.logs+"\nquorum none").LogKey(tc.given); got != tc.want || (err == nil) != (got != "") {
			t.Errorf("%+v: got %q, %v", tc, got, err)
		}
	}
}

func TestFindLooksPastACheckpointThatOnlyHasEnoughCosignatures(t *testing.T) {
	quorum := parsePolicy(t, groupPolicy).Quorum()
	// The witnesses of each checkpoint, by size.
	for rounds, want := range map[string]uint64{"- aby bcz abc": 2, "- aby abz": 2, "- ay abc": 0, "- ab": 0} {
		c, err := quorum.Find(func(n int, vkeys []string) (proof.Checkpoint, error) {
			for size, names := range slices.Backward(strings.Fields(rounds)) {
				names = strings.Map(func(name rune) rune {
					if slices.Contains(vkeys, witnessNamed(string(name)).vkey()) {
						return name
					}
					return -1
				}, names)
				if len(names) >= n {
					return cosignedBy(uint64(size), names), nil
				}
			}
			return proof.Checkpoint{}, refusal.NotWitnessedYet
		})
		if c.Size != want || errors.Is(err, refusal.NotWitnessedYet) != (want == 0) {
			t.Errorf("%s: got size %d, %v", rounds, c.Size, err)
		}
	}
}
