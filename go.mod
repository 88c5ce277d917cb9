module github.com/fednode/fednode

go 1.26.0

require (
	filippo.io/edwards25519 v1.2.0
	github.com/go-json-experiment/json v1.27.2
	github.com/gowebpki/jcs v1.0.2
	golang.org/x/crypto v0.61.0
)

require golang.org/x/sys v0.51.0 // indirect
