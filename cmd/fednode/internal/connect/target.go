package main

import (
	"cmp"
	"crypto/tls"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/fednode/fednode/client"
	"github.com/fednode/fednode/client/umclient"
	"github.com/fednode/fednode/internal/certs"
	"github.com/fednode/fednode/internal/datadir"
	"github.com/fednode/fednode/internal/fetch"
	"github.com/fednode/fednode/internal/safefile"
	"github.com/fednode/fednode/internal/text"
)

const (
	defaultData = "fednode-data"

	dataUsage = "data `folder` of a node on this machine"
	caUsage   = "`file` of CAs to trust besides the system's"
)

type access bool

const (
	reading access = false
	writing access = true
)

// A target is the flags that name a node and say how far to trust it.
type target struct {
	cmd    *cobra.Command
	access access

	data, node, vkey, state, tokenFile, ca string
	witnesses                              witnessFlags
	// Only resolve has flags for both of these, and watch for the first.
	maxAge   span
	noLookup bool
	// tokenOptional is for a command that does without the data folder's token.
	tokenOptional bool
	// isRemote is for a node that an argument names, whatever the flags do.
	isRemote bool
}

func addTarget(cmd *cobra.Command, a access) *target {
	t, flags := &target{cmd: cmd, access: a}, cmd.Flags()
	flags.StringVar(&t.data, "data", defaultData, dataUsage)
	flags.StringVar(&t.node, "node", "", "`URL` of any node")
	flags.StringVar(&t.vkey, "vkey", "", "the log `key` to trust (default: the one in --data, or else the first seen)")
	flags.StringVar(&t.state, "state", "", "`folder` of pinned keys and checkpoints (default: fednode in the user's configuration folder)")
	flags.StringVar(&t.ca, "tls-ca", "", caUsage)
	if a == writing {
		flags.StringVar(&t.tokenFile, "token-file", "", "`file` that holds the token (default: $FEDNODE_TOKEN, or else the one in --data)")
	}
	return t
}

// addRegistry is addTarget for a command that uses a node only if one is named.
func addRegistry(cmd *cobra.Command, a access) *target {
	t, flags := addTarget(cmd, a), cmd.Flags()
	data := flags.Lookup("data")
	data.Usage, data.DefValue, t.data = "use the registry of the node in this `folder`", "", ""
	flags.Lookup("node").Usage = "use the registry of the node at this `URL`"
	return t
}

func (t *target) isNamed() bool { return t.data+t.node != "" }

// isLocal reports whether the data folder supplies the log key and the token.
// With --node it does so only if it, too, was asked for on the command line.
func (t *target) isLocal() bool {
	return !t.isRemote && (t.node == "" || t.cmd.Flags().Changed("data"))
}

// args returns the flags with which a suggested command finds the same node.
func (t *target) args() (args []string) {
	for _, name := range []string{"config", "data", "node", "vkey", "state", "tls-ca"} {
		if f := t.cmd.Flags().Lookup(name); f.Changed {
			args = append(args, "--"+name, f.Value.String())
		}
	}
	return args
}

func (t *target) connect(out *output) (*client.Client, client.Node, error) {
	c, node, err := t.connectUM(out)
	if c == nil {
		return nil, node, err
	}
	return c.Client, node, err
}

// connectUM is connect for the commands that also need the Universal Manifest methods.
func (t *target) connectUM(out *output) (*umclient.Client, client.Node, error) {
	cfg, err := t.config()
	if err != nil {
		return nil, client.Node{}, err
	}
	c, err := umclient.New(cfg)
	if err != nil {
		return nil, client.Node{}, usageError{err}
	}
	if cfg.Token != "" && isExposed(cfg.URL) {
		out.notef("warning: the token goes to %s unencrypted; use https", cfg.URL)
	}
	node, err := c.Connect(t.cmd.Context())
	if node.FirstUse {
		out.notef("first contact with %s: pinned its log key %s", cfg.URL, node.VKey)
	}
	return c, node, err
}

func (t *target) config() (cfg client.Config, err error) {
	if _, err := t.witnesses.quorum(); err != nil {
		return cfg, err
	}
	cfg = client.Config{URL: t.node, VKey: strings.TrimSpace(t.vkey), StateDir: t.state, Witnesses: t.witnesses.keys, Quorum: t.witnesses.needed}
	cfg.MaxAge, cfg.NoLookup = time.Duration(t.maxAge), t.noLookup
	var ownCert string
	if t.isLocal() {
		contact, err := datadir.Dir(t.data).Contact()
		if errors.Is(err, fs.ErrNotExist) {
			err = withHint(fmt.Errorf("no node has run in the folder %s", t.data),
				"start one with fednode serve, or name one with --data FOLDER or --node URL")
		}
		if err != nil {
			return cfg, err
		}
		if cfg.VKey = cmp.Or(cfg.VKey, contact.VKey); !t.cmd.Flags().Changed("node") {
			cfg.URL, ownCert = contact.URL, contact.Cert
		}
	}
	if cfg.Transport, err = t.transport(ownCert); err != nil {
		return cfg, err
	}
	if cfg.StateDir == "" {
		// With a known key there is nothing to pin, so a home is not essential.
		if cfg.StateDir, err = defaultState(); err != nil && cfg.VKey == "" {
			return cfg, withHint(fmt.Errorf("there is nowhere to pin the node's log key: %w", err), "give --state FOLDER or --vkey KEY")
		}
	}
	if t.access == writing {
		if cfg.Token, err = t.token(); err != nil {
			return cfg, err
		}
	}
	return cfg, nil
}

func defaultState() (string, error) {
	dir, err := os.UserConfigDir()
	if err != nil {
		return "", err
	}
	return filepath.Join(dir, "fednode"), nil
}

// isStateFolder is for the commands whose --state may name a file. The variable
// is shared with all the others, and so always names a folder.
func (t *target) isStateFolder() bool {
	info, err := os.Stat(t.state)
	return !t.cmd.Flags().Changed("state") || strings.HasSuffix(t.state, "/") || err == nil && info.IsDir()
}

// stateFile returns --state, or else a file for subject in the state folder.
func (t *target) stateFile(subject, extension string) (string, error) {
	if !t.isStateFolder() {
		return t.state, nil
	}
	return t.inStateFolder(subject, extension)
}

func (t *target) inStateFolder(subject, extension string) (_ string, err error) {
	dir := t.state
	if dir == "" {
		if dir, err = defaultState(); err != nil {
			return "", withHint(fmt.Errorf("there is nowhere to keep the state: %w", err), "give --state FILE")
		}
	}
	return filepath.Join(dir, safefile.Name(subject)+extension), nil
}

// transport trusts a local node's own certificate, which need not name the
// address that this machine reaches it at.
func (t *target) transport(ownCert string) (_ http.RoundTripper, err error) {
	config := new(tls.Config)
	if ownCert != "" {
		config, err = certs.Pin(ownCert)
	} else {
		config.RootCAs, err = certs.Roots(t.ca)
	}
	return fetch.Transport(config), err
}

func (t *target) token() (string, error) {
	switch variable := os.Getenv("FEDNODE_TOKEN"); {
	case t.tokenFile != "":
		return readToken(t.tokenFile)
	case variable != "":
		return parseToken("FEDNODE_TOKEN", []byte(variable))
	case t.isLocal():
		token, err := readToken(datadir.Dir(t.data).AdminToken())
		if t.tokenOptional && (errors.Is(err, fs.ErrNotExist) || errors.Is(err, fs.ErrPermission)) {
			return "", nil
		}
		return token, err
	}
	return "", nil
}

func readToken(path string) (string, error) {
	data, err := readFile(path)
	if err != nil {
		return "", err
	}
	return parseToken(path, data)
}

func parseToken(source string, data []byte) (string, error) {
	data, err := text.Trimmed(data)
	if err != nil || len(data) == 0 || strings.ContainsFunc(string(data), func(r rune) bool { return r <= ' ' || r > '~' }) {
		return "", inFile(source, withHint(errors.New("does not hold a token, which is one word on one line"), "make one with: fednode token create NAME"))
	}
	return string(data), nil
}

// isExposed reports whether a request to nodeURL crosses a network in the clear.
func isExposed(nodeURL string) bool {
	u, err := url.Parse(nodeURL)
	return err == nil && u.Scheme == "http" && u.Hostname() != "localhost" && !net.ParseIP(u.Hostname()).IsLoopback()
}
