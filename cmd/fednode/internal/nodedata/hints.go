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
	// CheckDatabase is the hint for an error from the database.
	CheckDatabase = "check the database that --mysql names"
	checkBucket   = "check the bucket that --s3 names, and its credentials"
)

// ExplainCluster adds a hint to an error from opening a cluster.
func ExplainCluster(err error, dir string) error {
	switch {
	case storage.IsOutage(err):
		return failure.WithHint(err, CheckDatabase)
	case errors.Is(err, tlog.ErrUnreachable):
		return failure.WithHint(err, checkBucket)
	case errors.Is(err, node.ErrNotMigrated):
		return failure.WithHint(err, "move the node into the cluster: fednode migrate --data "+output.ShellWord(dir)+
			" --mysql DSN --s3 URL; or, for a new node, use another --data folder and other --keys")
	case errors.Is(err, node.ErrBehind), errors.Is(err, tlog.ErrMismatch), errors.Is(err, tlog.ErrDiffers), errors.Is(err, storage.ErrDamaged):
		return failure.WithHint(err,
			"check that --mysql and --s3 belong to this node; if either has lost data, restore a backup into a folder and "+
				"migrate that folder again; if the database is intact, fednode backup --mysql makes a backup from it")
	}
	return err
}

// ExplainFolder adds to an error about a data folder a hint that says how to recover.
func ExplainFolder(err error, dir string) error {
	data := " --data " + output.ShellWord(dir)
	orNewLog := "if that is not possible, start a new log: fednode restore" + data + " --new-origin NAME"
	switch {
	case errors.Is(err, datadir.ErrInUse):
		return failure.WithHint(err, "stop that process, or name another folder with --data")
	case errors.Is(err, node.ErrBehind):
		return failure.WithHint(err,
			"fetch the missing entries from the old folder, another copy or a mirror of the log, "+
				"and missing documents from any running peer: fednode fsck --repair"+data+" --from FOLDER --from URL; "+orNewLog)
	case errors.Is(err, node.ErrUnconfirmed):
		return failure.WithHint(err,
			"start the node again when its witnesses are reachable; or give the newest checkpoint that the log has signed: fednode restore"+
				data+" --checkpoint FILE; or start a new log: fednode restore"+data+" --new-origin NAME")
	case errors.Is(err, node.ErrNoCheckpoint):
		return failure.WithHint(err,
			"give the newest checkpoint that you have as --checkpoint FILE; a proof, a client's state folder or a backup has one; "+orNewLog)
	case errors.Is(err, tlog.ErrDiffers):
		return failure.WithHint(err,
			"the log has forked; restore a backup from before the fork into another folder, "+
				"and give the copy that others have seen as --from; "+orNewLog)
	case errors.Is(err, refusal.CheckpointInvalid):
		return failure.WithHint(err, "--checkpoint needs an unedited checkpoint or proof from this node's log")
	case errors.Is(err, node.ErrNoKeys):
		return failure.WithHint(err, "give the node's keys folder as --keys FOLDER")
	case errors.Is(err, storage.ErrDamaged) || errors.Is(err, tlog.ErrMismatch):
		return failure.WithHint(err, "try to repair the folder: fednode fsck --repair"+data)
	}
	return err
}
