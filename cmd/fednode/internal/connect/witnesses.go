package connect

import (
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/fednode/fednode/cmd/fednode/internal/failure"
	"github.com/fednode/fednode/tlog/proof"
)

// MaxAgeUsage is the help text of --max-age.
const MaxAgeUsage = "require cosignatures no older than this; peers renew theirs every minute"

// WitnessFlags are the flags that require cosignatures on a proof.
type WitnessFlags struct {
	Keys   []string
	Needed int
}

// Add adds --witness and --witnessed to cmd.
func (w *WitnessFlags) Add(cmd *cobra.Command) {
	cmd.Flags().StringArrayVar(&w.Keys, "witness", nil, "require a cosignature from the witness with this `key`; may be repeated")
	cmd.Flags().IntVar(&w.Needed, "witnessed", 0, "require cosignatures from only `N` of the --witness keys (default: all)")
}

// Quorum validates the flags and returns the quorum that they require, or nil if they name no
// witness.
func (w *WitnessFlags) Quorum() (*proof.Quorum, error) {
	// An environment variable may list several keys, separated by white space.
	w.Keys = strings.Fields(strings.Join(w.Keys, " "))
	if len(w.Keys) == 0 {
		if w.Needed != 0 {
			return nil, failure.Usagef("--witnessed needs a --witness KEY for each witness to accept; " +
				"a witness's operator gets the key from fednode node show")
		}
		return nil, nil
	}
	quorum, err := proof.NewQuorum(w.Needed, w.Keys...)
	if err != nil {
		return nil, failure.Usagef("--witness: %w", err)
	}
	return quorum, nil
}

// Args returns the flags that make a suggested command require the same witnesses.
func (w *WitnessFlags) Args() (args []string) {
	for _, key := range w.Keys {
		args = append(args, "--witness", key)
	}
	if w.Needed != 0 {
		args = append(args, "--witnessed", strconv.Itoa(w.Needed))
	}
	return args
}
