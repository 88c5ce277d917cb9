package servecmd

import (
	"crypto/tls"
	"fmt"
	"log/slog"
	"path/filepath"

	"github.com/spf13/pflag"

	"github.com/fednode/fednode/api"
	"github.com/fednode/fednode/cmd/fednode/internal/cmdline"
	"github.com/fednode/fednode/cmd/fednode/internal/connect"
	"github.com/fednode/fednode/cmd/fednode/internal/failure"
	"github.com/fednode/fednode/cmd/fednode/internal/userfile"
	"github.com/fednode/fednode/internal/certs"
	"github.com/fednode/fednode/internal/fetch"
	"github.com/fednode/fednode/peers"
	"github.com/fednode/fednode/tlog"
)

// networkOptions are the flags of serve that say how it meets other machines.
type networkOptions struct {
	cert, key, clientCA, ca, policy string
	insecureHTTP, allowPrivateFetch bool
	peerTimeout                     cmdline.Span
	readRate, callRate              uint32
	proxies                         cmdline.Prefixes
}

func (o *networkOptions) add(flags *pflag.FlagSet) {
	o.peerTimeout = cmdline.Span(peers.DefaultTimeout)
	flags.StringVar(&o.cert, "tls-cert", "", "serve HTTPS with the certificate chain in this `file`, which is read again when it changes")
	flags.StringVar(&o.key, "tls-key", "", "`file` with the certificate's key")
	flags.StringVar(&o.clientCA, "tls-client-ca", "", "take calls from peers only with a certificate from a CA in this `file`")
	flags.StringVar(&o.ca, "tls-ca", "", "`file` of CAs to trust, besides the system's, when calling peers and witnesses")
	flags.BoolVar(&o.insecureHTTP, "insecure-http", false, "serve plain HTTP on an address other than loopback, as behind a TLS proxy")
	flags.BoolVar(&o.allowPrivateFetch, "allow-private-fetch", false, "let a URL that no operator typed be plain HTTP, or a private address")
	flags.Var(&o.peerTimeout, "peer-timeout", "time that a peer gets to answer")
	flags.Uint32Var(&o.readRate, "read-rate", 0, fmt.Sprintf("`number` of reads that one client may make in a second (default %d, and any number from loopback)", api.DefaultReadRate))
	flags.Uint32Var(&o.callRate, "call-rate", api.DefaultCallRate, "`number` of other requests that one client may make in a second without a token")
	flags.Var(&o.proxies, "trusted-proxy", "`address` or CIDR range of a proxy whose X-Forwarded-For names the client; may be repeated")
	flags.StringVar(&o.policy, "witness-policy", "", "`file` of outside witnesses, whose quorum must cosign before a write is answered")
}

func (o *networkOptions) check(listen string) error {
	switch {
	case (o.cert == "") != (o.key == ""):
		return failure.Usagef("--tls-cert and --tls-key go together")
	case o.clientCA != "" && o.cert == "":
		return failure.Usagef("--tls-client-ca needs --tls-cert and --tls-key")
	case o.cert == "" && !o.insecureHTTP && connect.IsExposed("http://"+listen):
		return failure.Usagef("on --listen %s, tokens would cross the network unencrypted; give --tls-cert and --tls-key, or --insecure-http behind a TLS proxy", listen)
	}
	return nil
}

// A network is those flags with their files read.
type network struct {
	// server is nil for plain HTTP.
	server, client *tls.Config
	certFile       string
	policy         *tlog.Policy
}

func (n network) scheme() string {
	if n.server != nil {
		return "https"
	}
	return "http"
}

func (o *networkOptions) load(logger *slog.Logger) (n network, err error) {
	n.client = new(tls.Config)
	if n.client.RootCAs, err = certs.Roots(o.ca); err != nil {
		return n, fmt.Errorf("--tls-ca: %w", err)
	}
	if o.cert != "" {
		if err := o.loadCertificate(&n, logger); err != nil {
			return n, err
		}
	}
	if o.policy != "" {
		data, err := userfile.Read(o.policy)
		if err == nil {
			n.policy, err = tlog.ParsePolicy(data, fetch.Transport(n.client))
		}
		if err == nil && n.policy.Witnesses() == nil {
			logger.Warn("the policy's quorum needs no witness, so none is asked", "file", o.policy)
		}
		return n, failure.InFile(o.policy, err)
	}
	return n, nil
}

// loadCertificate has the node show one certificate, as a server and to peers.
func (o *networkOptions) loadCertificate(n *network, logger *slog.Logger) error {
	pair, err := certs.LoadPair(o.cert, o.key, logger)
	if err != nil {
		return fmt.Errorf("--tls-cert, --tls-key: %w", err)
	}
	n.server = &tls.Config{GetCertificate: func(*tls.ClientHelloInfo) (*tls.Certificate, error) { return pair.Certificate(), nil }}
	n.client.GetClientCertificate = func(request *tls.CertificateRequestInfo) (*tls.Certificate, error) {
		if cert := pair.Certificate(); request.SupportsCertificate(cert) == nil {
			return cert, nil
		}
		// With none, the peer can say why it refuses. A wrong one ends the connection.
		return new(tls.Certificate), nil
	}
	if o.clientCA != "" {
		if n.server.ClientCAs, err = certs.Pool(o.clientCA); err != nil {
			return fmt.Errorf("--tls-client-ca: %w", err)
		}
	}
	n.certFile, err = filepath.Abs(o.cert)
	return err
}
