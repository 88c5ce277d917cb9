package describe

import (
	"github.com/fednode/fednode/client"
	"github.com/fednode/fednode/cmd/fednode/internal/output"
)

// PeerAddCommand returns the command that another operator runs to approve this node as a peer.
func PeerAddCommand(node client.Node) string {
	return "fednode peer add " + output.ShellWord(node.URL) + " --fingerprint " + node.Fingerprint + " --allow PREFIX"
}
