package connect

import (
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/fednode/fednode/cmd/fednode/internal/failure"
	"github.com/fednode/fednode/tlog/proof"
)

const MaxAgeUsage = "demand cosignatures that are no older than this; peers renew theirs each minute"

// WitnessFlags demand cosignatures on a proof.
type WitnessFlags struct {
	Keys   []string
	Needed int
}

func (w *WitnessFlags) Add(cmd *cobra.Command) {
	cmd.Flags().StringArrayVar(&w.Keys, "witness", nil, "demand a cosignature by the witness with this `key`; may be repeated")
	cmd.Flags().IntVar(&w.Needed, "witnessed", 0, "demand only `N` of those witnesses (default: all)")
}

// Quorum returns nil if nothing is demanded.
func (w *WitnessFlags) Quorum() (*proof.Quorum, error) {
	// A variable can hold several keys, as none has white space in it.
	if w.Keys = strings.Fields(strings.Join(w.Keys, " ")); len(w.Keys) == 0 {
		if w.Needed != 0 {
			return nil, failure.Usagef("--witnessed needs --witness KEY for each witness that may count; its operator gets the key from fednode node show")
		}
		return nil, nil
	}
	quorum, err := proof.NewQuorum(w.Needed, w.Keys...)
	if err != nil {
		return nil, failure.Usagef("--witness: %w", err)
	}
	return quorum, nil
}

// Args returns the flags with which a suggested command demands the same.
func (w *WitnessFlags) Args() (args []string) {
	for _, key := range w.Keys {
		args = append(args, "--witness", key)
	}
	if w.Needed != 0 {
		args = append(args, "--witnessed", strconv.Itoa(w.Needed))
	}
	return args
}
