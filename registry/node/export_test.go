package node

import "github.com/fednode/fednode/storage"

// WithStore has the node reach its store through what wrap returns.
func WithStore(cfg Config, wrap func(storage.Store) storage.Store) Config {
	cfg.wrapStore = wrap
	return cfg
}
