package manifest

import "time"

const (
	// MaxSize bounds the canonical form, and with it the work and the storage
	// that one manifest can cost.
	MaxSize = 1 << 20

	// MaxRevocationSize bounds a revocation, which a node takes from anyone. It
	// fits the longest URI several times.
	MaxRevocationSize = 64 << 10

	// DefaultMaxValidity is the longest life that a verifier allows unless told
	// otherwise. A key that is never asked to sign again is never checked on.
	DefaultMaxValidity = 730 * 24 * time.Hour

	// DefaultValidity is the life of a manifest issued here unless told
	// otherwise. It is the most that a Stigmem node in strict mode accepts.
	DefaultValidity = 365 * 24 * time.Hour
)

const (
	// maxInput leaves room for the largest manifest, indented and in UTF-16.
	maxInput = 8 * MaxSize

	// maxEntities bounds the index updates of one write.
	maxEntities = 10_000

	// maxLinks bounds the signature checks of one manifest.
	maxLinks = 1_000

	// maxStigmemLinks is the most that a Stigmem node accepts.
	maxStigmemLinks = 100

	// maxSkew is how far a signer's clock may run ahead of the verifier's.
	maxSkew = time.Minute
)
