// Package certs loads TLS certificates, keys and CA bundles from PEM files.
package certs

import (
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"strings"
	"sync"

	"github.com/fednode/fednode/internal/text"
)

// A Pair is a TLS certificate and its key, which are reloaded when their files
// change. It is safe for concurrent use.
type Pair struct {
	paths  [2]string
	logger *slog.Logger

	mu      sync.Mutex
	read    [2]os.FileInfo // as of the last attempt
	current *tls.Certificate
}

// LoadPair reads a certificate chain and its key, both in PEM.
func LoadPair(certFile, keyFile string, logger *slog.Logger) (p *Pair, err error) {
	p = &Pair{paths: [2]string{certFile, keyFile}, logger: logger}
	p.changed()
	p.current, err = p.load()
	return p, err
}

// Certificate returns the newest pair that could be loaded. If the two files do
// not match, as happens between the two writes of a renewal, it keeps the
// previous pair.
func (p *Pair) Certificate() *tls.Certificate {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.changed() {
		if next, err := p.load(); err != nil {
			p.logger.Warn("keeping the TLS certificate that was loaded before", "cause", err)
		} else {
			p.current = next
			p.logger.Info("loaded a new TLS certificate", "expires_at", next.Leaf.NotAfter)
		}
	}
	return p.current
}

func (p *Pair) changed() (changed bool) {
	for i, path := range p.paths {
		now, _ := os.Stat(path) // a missing file is recorded as nil
		was := p.read[i]
		same := now == nil && was == nil ||
			now != nil && was != nil && os.SameFile(now, was) &&
				now.ModTime().Equal(was.ModTime()) && now.Size() == was.Size() && now.Mode() == was.Mode()
		p.read[i], changed = now, changed || !same
	}
	return changed
}

func (p *Pair) load() (*tls.Certificate, error) {
	chain, err := readPEM(p.paths[0])
	if err != nil {
		return nil, err
	}
	key, err := readPEM(p.paths[1])
	if err != nil {
		return nil, err
	}
	pair, err := tls.X509KeyPair(chain, key)
	if err != nil {
		return nil, fmt.Errorf("%s and %s: %w", p.paths[0], p.paths[1], err)
	}
	return &pair, nil
}

func readPEM(path string) ([]byte, error) {
	data, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	if data, err = text.Trimmed(data); err != nil {
		return nil, fmt.Errorf("%s is not in PEM form: %w", path, err)
	}
	return data, nil
}

// read returns the certificates in a file. It fails if there are none.
func read(path string) (all []*x509.Certificate, err error) {
	data, err := readPEM(path)
	if err != nil {
		return nil, err
	}
	for block, rest := pem.Decode(data); block != nil; block, rest = pem.Decode(rest) {
		if block.Type == "CERTIFICATE" {
			cert, err := x509.ParseCertificate(block.Bytes)
			if err != nil {
				return nil, fmt.Errorf("%s: certificate %d: %w", path, len(all)+1, err)
			}
			all = append(all, cert)
		}
	}
	if all == nil {
		return nil, fmt.Errorf("%s contains no certificate in PEM form", path)
	}
	return all, nil
}

// Pool returns the CAs in a file, and no others.
func Pool(path string) (*x509.CertPool, error) { return extend(x509.NewCertPool(), path) }

// Roots returns the system's CAs and those in a file, or nil for no file.
func Roots(path string) (*x509.CertPool, error) {
	if path == "" {
		return nil, nil
	}
	system, err := x509.SystemCertPool()
	if err != nil {
		return Pool(path)
	}
	return extend(system, path)
}

func extend(pool *x509.CertPool, path string) (*x509.CertPool, error) {
	all, err := read(path)
	for _, cert := range all {
		pool.AddCert(cert)
	}
	return pool, err
}

// Pin returns a client TLS configuration that trusts the first certificate in a
// file, whatever address the client connects to.
func Pin(path string) (*tls.Config, error) {
	all, err := read(path)
	if err != nil {
		return nil, err
	}
	config := &tls.Config{RootCAs: x509.NewCertPool()}
	config.RootCAs.AddCert(all[0])
	switch leaf := all[0]; {
	case len(leaf.IPAddresses) > 0:
		config.ServerName = leaf.IPAddresses[0].String()
	case len(leaf.DNSNames) > 0:
		config.ServerName = strings.Replace(leaf.DNSNames[0], "*", "any", 1)
	default:
		return nil, errors.New(path + " names no host in its subjectAltName, so no client accepts it")
	}
	return config, nil
}
