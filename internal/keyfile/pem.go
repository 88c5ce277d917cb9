package keyfile

import (
	"bytes"
	"crypto"
	"crypto/ed25519"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"slices"
	"strings"

	"golang.org/x/crypto/ssh"
)

var errDamagedPEM = errors.New("the PEM block is damaged or cut short")

// A bundle is the blocks of a PEM file. Beside its key, a file may have
// certificates, the key's public half or a curve's name, in any order.
type bundle struct {
	blocks []*pem.Block
	// isDamaged means that the file also has a block that cannot be decoded.
	isDamaged bool
}

func parseBundle(data []byte) (b bundle) {
	for block, rest := pem.Decode(data); block != nil; block, rest = pem.Decode(rest) {
		b.blocks = append(b.blocks, block)
	}
	b.isDamaged = bytes.Count(data, []byte("-----BEGIN")) > len(b.blocks)
	return b
}

// find returns the first block whose type ends in kind, or nil.
func (b bundle) find(kind string) *pem.Block {
	if i := slices.IndexFunc(b.blocks, func(block *pem.Block) bool { return strings.HasSuffix(block.Type, kind) }); i >= 0 {
		return b.blocks[i]
	}
	return nil
}

// private returns the first private key.
func (b bundle) private() (crypto.PrivateKey, error) {
	switch block := b.find("PRIVATE KEY"); {
	case block != nil:
		return parsePrivateBlock(block)
	case b.isDamaged:
		return nil, errDamagedPEM
	case b.find("PUBLIC KEY") != nil:
		return nil, errPublic
	case b.find("CERTIFICATE") != nil:
		return nil, errors.New("this file has a certificate, but no private key")
	}
	return nil, fmt.Errorf("the PEM block %.40q is not a readable private key", b.blocks[0].Type)
}

// public returns the public key that the file is about, or nil. Where there is
// a private key or a chain, a certificate may be an issuer's, so a certificate
// counts only if it is alone.
func (b bundle) public() (key crypto.PublicKey) {
	switch block := b.find("PUBLIC KEY"); {
	case block == b.blocks[0] || block != nil && b.find("PRIVATE KEY") == nil:
		key, _ = x509.ParsePKIXPublicKey(block.Bytes)
	case len(b.blocks) == 1 && !b.isDamaged:
		if certificate, err := x509.ParseCertificate(b.blocks[0].Bytes); err == nil {
			key = certificate.PublicKey
		}
	}
	return key
}

func parsePrivateBlock(block *pem.Block) (crypto.PrivateKey, error) {
	if block.Type == "ENCRYPTED PRIVATE KEY" {
		return nil, errors.New("the key has a passphrase; write a plain copy with: openssl pkey -in FILE -out COPY")
	}
	key, err := ssh.ParseRawPrivateKey(pem.EncodeToMemory(block))
	if errors.As(err, new(*ssh.PassphraseMissingError)) {
		return nil, errors.New("the key has a passphrase; remove it from a copy with: ssh-keygen -p -N '' -f COPY")
	}
	if err != nil {
		return nil, fmt.Errorf("the PEM block %.40q is not a readable private key", block.Type)
	}
	if key, ok := key.(*ed25519.PrivateKey); ok {
		// Derive the public half again instead of trusting the one that OpenSSH
		// stores, because signing with a wrong one leaks the private key.
		return ed25519.NewKeyFromSeed(key.Seed()), nil
	}
	return key, nil
}
