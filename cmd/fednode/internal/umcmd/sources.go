package umcmd

import (
	"crypto/tls"

	"github.com/spf13/cobra"

	"github.com/fednode/fednode/client/umclient"
	"github.com/fednode/fednode/cmd/fednode/internal/connect"
	"github.com/fednode/fednode/cmd/fednode/internal/failure"
	"github.com/fednode/fednode/cmd/fednode/internal/output"
	"github.com/fednode/fednode/internal/certs"
	"github.com/fednode/fednode/manifest/universal/did"
	"github.com/fednode/fednode/manifest/universal/status"
)

// keySources is the flags that say where the keys and statuses of others are found.
type keySources struct {
	target                *connect.Target
	offline, allowPrivate bool
	client                *umclient.Client
}

func addKeySources(cmd *cobra.Command, a connect.Access) *keySources {
	s, flags := new(keySources), cmd.Flags()
	flags.BoolVar(&s.offline, "offline", false, "fetch no URL that a document names")
	flags.BoolVar(&s.allowPrivate, "allow-private-fetch", false, "let such a URL lead to a private address")
	s.target = connect.AddOptionalTarget(cmd, a)
	return s
}

// node returns nil if none was named.
func (s *keySources) node(out *output.Printer) (_ *umclient.Client, err error) {
	if s.client == nil && s.target.IsNamed() {
		s.client, _, err = s.target.ConnectUM(out)
	}
	return s.client, err
}

func (s *keySources) statusConfig(resolvers []string) (status.Config, error) {
	roots, err := certs.Roots(s.target.CA)
	return connect.StatusConfig(&tls.Config{RootCAs: roots}, s.allowPrivate, resolvers), err
}

// resolver asks a node before the web, so that a revocation there is final.
func (s *keySources) resolver(out *output.Printer) (did.Resolver, error) {
	resolvers := []did.Resolver{did.Local{}}
	node, err := s.node(out)
	if err != nil {
		return nil, err
	}
	if node != nil {
		resolvers = append(resolvers, node.Keys())
	}
	cfg, err := s.statusConfig(nil)
	if !s.offline {
		resolvers = append(resolvers, did.Web(cfg.Transport))
	}
	return did.First(resolvers...), err
}

func (s *keySources) statuses(out *output.Printer, urls []string) (status.Resolver, error) {
	var resolvers []status.Resolver
	node, err := s.node(out)
	if err != nil {
		return nil, err
	}
	if node != nil {
		resolvers = append(resolvers, node.Statuses())
	}
	if s.offline && urls != nil {
		return nil, failure.Usagef("--offline and --resolver contradict each other")
	} else if s.offline {
		return status.Strictest(resolvers...), nil
	}
	cfg, err := s.statusConfig(urls)
	if err != nil {
		return nil, err
	}
	endpoints, err := status.NewClient(cfg)
	if err != nil {
		return nil, failure.Usage(err)
	}
	return status.Strictest(append(resolvers, endpoints)...), nil
}
