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
	"time"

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
	// from and until are the period in which the whole of the current chain is valid.
	from, until time.Time
	// warned is true if the current chain has been reported as being outside that period.
	warned bool
}

// LoadPair reads a certificate chain and its key, both in PEM. A chain that has
// expired is logged as an error but still used, since a renewal may replace it.
func LoadPair(certFile, keyFile string, logger *slog.Logger) (*Pair, error) {
	p := &Pair{paths: [2]string{certFile, keyFile}, logger: logger}
	p.changed()
	if err := p.load(); err != nil {
		return nil, err
	}
	p.checkDates()
	return p, nil
}

// Certificate returns the newest pair that could be loaded. If the two files do
// not match, as happens between the two writes of a renewal, it keeps the
// previous pair.
func (p *Pair) Certificate() *tls.Certificate {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.refresh(false)
	return p.current
}

// Expiry returns the earliest expiry in the chain of [Pair.Certificate].
func (p *Pair) Expiry() time.Time {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.refresh(false)
	return p.until
}

// Reload reads the files even if they seem unchanged, and logs the result.
func (p *Pair) Reload() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.refresh(true)
}

func (p *Pair) refresh(force bool) {
	if p.changed() || force {
		if err := p.load(); err != nil {
			p.logger.Warn("keeping the TLS certificate that was loaded before", "cause", err)
		} else {
			p.logger.Info("loaded a new TLS certificate", "expires_at", p.until)
		}
	}
	p.checkDates()
}

// checkDates logs an error, once for each load, if the chain is not valid at present.
func (p *Pair) checkDates() {
	switch now := time.Now(); {
	case p.warned:
	case now.After(p.until):
		p.warned = true
		p.logger.Error("a TLS certificate has expired, so clients will refuse it; renew it, or check this machine's clock",
			"file", p.paths[0], "expired_at", p.until)
	case now.Before(p.from):
		p.warned = true
		p.logger.Error("a TLS certificate is not valid yet; check this machine's clock", "file", p.paths[0], "valid_from", p.from)
	}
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

// load replaces the current pair, unless it fails.
func (p *Pair) load() error {
	chain, err := readPEM(p.paths[0])
	if err != nil {
		return err
	}
	key, err := readPEM(p.paths[1])
	if err != nil {
		return err
	}
	pair, err := tls.X509KeyPair(chain, key)
	if err != nil {
		return fmt.Errorf("%s and %s: %w", p.paths[0], p.paths[1], err)
	}
	p.current, p.warned = &pair, false
	p.from, p.until = validity(pair.Certificate)
	return nil
}

// validity returns the period in which every certificate of a chain is valid.
// It skips one that it cannot parse, which clients may still accept.
func validity(chain [][]byte) (from, until time.Time) {
	for _, der := range chain {
		cert, err := x509.ParseCertificate(der)
		if err != nil {
			continue
		}
		if cert.NotBefore.After(from) {
			from = cert.NotBefore
		}
		if until.IsZero() || cert.NotAfter.Before(until) {
			until = cert.NotAfter
		}
	}
	return from, until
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
