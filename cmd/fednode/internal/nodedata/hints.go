package nodedata

import (
	"errors"

	"github.com/fednode/fednode/cmd/fednode/internal/failure"
	"github.com/fednode/fednode/cmd/fednode/internal/output"
	"github.com/fednode/fednode/internal/datadir"
	"github.com/fednode/fednode/internal/refusal"
	"github.com/fednode/fednode/registry/node"
	"github.com/fednode/fednode/storage"
	"github.com/fednode/fednode/tlog"
)

const (
	CheckDatabase = "check the database that --mysql names"
	checkBucket   = "check the bucket that --s3 names, and its credentials"
)

func ExplainCluster(err error, dir string) error {
	switch {
	case storage.IsOutage(err):
		return failure.WithHint(err, CheckDatabase)
	case errors.Is(err, tlog.ErrUnreachable):
		return failure.WithHint(err, checkBucket)
	case errors.Is(err, node.ErrNotMigrated):
		return failure.WithHint(err, "move it: fednode migrate --data "+output.ShellWord(dir)+" --mysql DSN --s3 URL; or give a new node a --data folder and --keys of its own")
	case errors.Is(err, node.ErrBehind), errors.Is(err, tlog.ErrMismatch), errors.Is(err, tlog.ErrDiffers), errors.Is(err, storage.ErrDamaged):
		return failure.WithHint(err, "check that --mysql and --s3 are this node's; if one has lost data, restore a backup into a folder and migrate that anew; fednode backup --mysql makes one of a sound database")
	}
	return err
}

// ExplainFolder gives the way on from each state that a folder can be in.
func ExplainFolder(err error, dir string) error {
	data := " --data " + output.ShellWord(dir)
	anew := "or, if nothing can, start a new log: fednode restore" + data + " --new-origin NAME"
	switch {
	case errors.Is(err, datadir.ErrInUse):
		return failure.WithHint(err, "stop that process, or name another folder with --data")
	case errors.Is(err, node.ErrBehind):
		return failure.WithHint(err, "fetch them from the old folder, another copy or a mirror of the log, and documents from any running peer: fednode fsck --repair"+data+" --from FOLDER --from URL; "+anew)
	case errors.Is(err, node.ErrUnconfirmed):
		return failure.WithHint(err, "start again once the witnesses answer; or give the newest checkpoint that the log has signed: fednode restore"+data+" --checkpoint FILE; or start a new log: fednode restore"+data+" --new-origin NAME")
	case errors.Is(err, node.ErrNoCheckpoint):
		return failure.WithHint(err, "give the newest that you have, from a proof, a client's state folder or a backup, as --checkpoint FILE; "+anew)
	case errors.Is(err, tlog.ErrDiffers):
		return failure.WithHint(err, "these are two histories; restore a backup from before they parted into another folder, with --from the one that others have seen; "+anew)
	case errors.Is(err, refusal.CheckpointInvalid):
		return failure.WithHint(err, "--checkpoint wants a checkpoint or a proof of this node's log, as the node wrote it")
	case errors.Is(err, node.ErrNoKeys):
		return failure.WithHint(err, "give the node's keys folder as --keys FOLDER")
	case errors.Is(err, storage.ErrDamaged) || errors.Is(err, tlog.ErrMismatch):
		return failure.WithHint(err, "see what can be mended: fednode fsck --repair"+data)
	}
	return err
}
