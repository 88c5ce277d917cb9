package main

import (
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/fednode/fednode/tlog/proof"
)

const maxAgeUsage = "demand cosignatures that are no older than this; peers renew theirs each minute"

// witnessFlags demand cosignatures on a proof.
type witnessFlags struct {
	keys   []string
	needed int
}

func (w *witnessFlags) add(cmd *cobra.Command) {
	cmd.Flags().StringArrayVar(&w.keys, "witness", nil, "demand a cosignature by the witness with this `key`; may be repeated")
	cmd.Flags().IntVar(&w.needed, "witnessed", 0, "demand only `N` of those witnesses (default: all)")
}

// quorum returns nil if nothing is demanded.
func (w *witnessFlags) quorum() (*proof.Quorum, error) {
	// A variable can hold several keys, as none has white space in it.
	if w.keys = strings.Fields(strings.Join(w.keys, " ")); len(w.keys) == 0 {
		if w.needed != 0 {
			return nil, usagef("--witnessed needs --witness KEY for each witness that may count; its operator gets the key from fednode node show")
		}
		return nil, nil
	}
	quorum, err := proof.NewQuorum(w.needed, w.keys...)
	if err != nil {
		return nil, usagef("--witness: %w", err)
	}
	return quorum, nil
}

// args returns the flags with which a suggested command demands the same.
func (w *witnessFlags) args() (args []string) {
	for _, key := range w.keys {
		args = append(args, "--witness", key)
	}
	if w.needed != 0 {
		args = append(args, "--witnessed", strconv.Itoa(w.needed))
	}
	return args
}

type cosignatureJSON struct {
	VKey string    `json:"witness_vkey"`
	Time time.Time `json:"time"`
}

func cosignaturesOf(all []proof.Cosignature) (list []cosignatureJSON) {
	for _, c := range all {
		list = append(list, cosignatureJSON{c.VKey, c.Time})
	}
	return list
}
