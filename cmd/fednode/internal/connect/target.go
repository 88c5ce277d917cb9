package connect

import (
	"cmp"
	"crypto/tls"
	"errors"
	"fmt"
	"io/fs"
	"net/http"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/fednode/fednode/client"
	"github.com/fednode/fednode/client/umclient"
	"github.com/fednode/fednode/cmd/fednode/internal/cmdline"
	"github.com/fednode/fednode/cmd/fednode/internal/failure"
	"github.com/fednode/fednode/cmd/fednode/internal/output"
	"github.com/fednode/fednode/internal/certs"
	"github.com/fednode/fednode/internal/datadir"
	"github.com/fednode/fednode/internal/fetch"
)

const (
	DefaultData = "fednode-data"

	DataUsage = "data `folder` of a node on this machine"
	CAUsage   = "`file` of CAs to trust besides the system's"
)

type Access bool

const (
	Reading Access = false
	Writing Access = true
)

// A Target is the flags that name a node and say how far to trust it.
type Target struct {
	Cmd    *cobra.Command
	Access Access

	Data, Node, VKey, State, tokenFile, CA string
	Witnesses                              WitnessFlags
	// Only resolve has flags for both of these, and watch for the first.
	MaxAge   cmdline.Span
	NoLookup bool
	// tokenOptional is for a command that does without the data folder's token.
	TokenOptional bool
	// isRemote is for a node that an argument names, whatever the flags do.
	IsRemote bool
}

func AddTarget(cmd *cobra.Command, a Access) *Target {
	t, flags := &Target{Cmd: cmd, Access: a}, cmd.Flags()
	flags.StringVar(&t.Data, "data", DefaultData, DataUsage)
	flags.StringVar(&t.Node, "node", "", "`URL` of any node")
	flags.StringVar(&t.VKey, "vkey", "", "the log `key` to trust (default: the one in --data, or else the first seen)")
	flags.StringVar(&t.State, "state", "", "`folder` of pinned keys and checkpoints (default: fednode in the user's configuration folder)")
	flags.StringVar(&t.CA, "tls-ca", "", CAUsage)
	if a == Writing {
		flags.StringVar(&t.tokenFile, "token-file", "", "`file` that holds the token (default: $FEDNODE_TOKEN, or else the one in --data)")
	}
	return t
}

// AddOptionalTarget is addTarget for a command that uses a node only if one is named.
func AddOptionalTarget(cmd *cobra.Command, a Access) *Target {
	t, flags := AddTarget(cmd, a), cmd.Flags()
	data := flags.Lookup("data")
	data.Usage, data.DefValue, t.Data = "use the registry of the node in this `folder`", "", ""
	flags.Lookup("node").Usage = "use the registry of the node at this `URL`"
	return t
}

func (t *Target) IsNamed() bool { return t.Data+t.Node != "" }

// IsLocal reports whether the data folder supplies the log key and the token.
// With --node it does so only if it, too, was asked for on the command line.
func (t *Target) IsLocal() bool {
	return !t.IsRemote && (t.Node == "" || t.Cmd.Flags().Changed("data"))
}

// Args returns the flags with which a suggested command finds the same node.
func (t *Target) Args() (args []string) {
	for _, name := range []string{"config", "data", "node", "vkey", "state", "tls-ca"} {
		if f := t.Cmd.Flags().Lookup(name); f.Changed {
			args = append(args, "--"+name, f.Value.String())
		}
	}
	return args
}

func (t *Target) Connect(out *output.Printer) (*client.Client, client.Node, error) {
	c, node, err := t.ConnectUM(out)
	if c == nil {
		return nil, node, err
	}
	return c.Client, node, err
}

// ConnectUM is connect for the commands that also need the Universal Manifest methods.
func (t *Target) ConnectUM(out *output.Printer) (*umclient.Client, client.Node, error) {
	cfg, err := t.Config()
	if err != nil {
		return nil, client.Node{}, err
	}
	c, err := umclient.New(cfg)
	if err != nil {
		return nil, client.Node{}, failure.Usage(err)
	}
	if cfg.Token != "" && IsExposed(cfg.URL) {
		out.Notef("warning: the token goes to %s unencrypted; use https", cfg.URL)
	}
	node, err := c.Connect(t.Cmd.Context())
	if node.FirstUse {
		out.Notef("first contact with %s: pinned its log key %s", cfg.URL, node.VKey)
	}
	return c, node, err
}

func (t *Target) Config() (cfg client.Config, err error) {
	if _, err := t.Witnesses.Quorum(); err != nil {
		return cfg, err
	}
	cfg = client.Config{URL: t.Node, VKey: strings.TrimSpace(t.VKey), StateDir: t.State, Witnesses: t.Witnesses.Keys, Quorum: t.Witnesses.Needed}
	cfg.MaxAge, cfg.NoLookup = time.Duration(t.MaxAge), t.NoLookup
	var ownCert string
	if t.IsLocal() {
		contact, err := datadir.Dir(t.Data).Contact()
		if errors.Is(err, fs.ErrNotExist) {
			err = failure.WithHint(fmt.Errorf("no node has run in the folder %s", t.Data),
				"start one with fednode serve, or name one with --data FOLDER or --node URL")
		}
		if err != nil {
			return cfg, err
		}
		if cfg.VKey = cmp.Or(cfg.VKey, contact.VKey); !t.Cmd.Flags().Changed("node") {
			cfg.URL, ownCert = contact.URL, contact.Cert
		}
	}
	if cfg.Transport, err = t.Transport(ownCert); err != nil {
		return cfg, err
	}
	if cfg.StateDir == "" {
		// With a known key there is nothing to pin, so a home is not essential.
		if cfg.StateDir, err = DefaultState(); err != nil && cfg.VKey == "" {
			return cfg, failure.WithHint(fmt.Errorf("there is nowhere to pin the node's log key: %w", err), "give --state FOLDER or --vkey KEY")
		}
	}
	if t.Access == Writing {
		if cfg.Token, err = t.token(); err != nil {
			return cfg, err
		}
	}
	return cfg, nil
}

// Transport trusts a local node's own certificate, which need not name the
// address that this machine reaches it at.
func (t *Target) Transport(ownCert string) (_ http.RoundTripper, err error) {
	config := new(tls.Config)
	if ownCert != "" {
		config, err = certs.Pin(ownCert)
	} else {
		config.RootCAs, err = certs.Roots(t.CA)
	}
	return fetch.Transport(config), err
}
