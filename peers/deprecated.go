package peers

import "github.com/fednode/fednode/registry/node"

// Canvass is the former name of [CheckpointFetcher].
//
// Deprecated: use [CheckpointFetcher].
func Canvass(cfg Config) node.CheckpointFetcher { return CheckpointFetcher(cfg) }
