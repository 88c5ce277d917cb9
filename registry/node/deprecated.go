package node

import "context"

// Canvass is the former name of [CheckpointFetcher].
//
// Deprecated: use [CheckpointFetcher].
type Canvass = CheckpointFetcher

// Doubt is the former name of [Node.RequestScrub].
//
// Deprecated: use [Node.RequestScrub].
func (n *Node) Doubt() { n.RequestScrub() }

// Hold is the former name of [Quarantine].
//
// Deprecated: use [Quarantine].
func Hold(ctx context.Context, dir string) error { return Quarantine(ctx, dir) }
