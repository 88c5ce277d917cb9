package tlog

import (
	"context"

	"github.com/fednode/fednode/tlog/proof"
)

// Hold is the former name of [Log.Pause].
//
// Deprecated: use [Log.Pause].
func (l *Log) Hold(cause error) { l.Pause(cause) }

// Holds is the former name of [VerifyJournal].
//
// Deprecated: use [VerifyJournal].
func Holds(ctx context.Context, journal Journal, c proof.Checkpoint) error {
	return VerifyJournal(ctx, journal, c)
}
