package gatecmd

import (
	"context"
	"errors"
	"os"
	"path/filepath"
	"time"

	"github.com/spf13/cobra"

	"github.com/fednode/fednode/cmd/fednode/internal/cmdline"
	"github.com/fednode/fednode/cmd/fednode/internal/connect"
	"github.com/fednode/fednode/cmd/fednode/internal/failure"
	"github.com/fednode/fednode/cmd/fednode/internal/keyring"
	"github.com/fednode/fednode/cmd/fednode/internal/logging"
	"github.com/fednode/fednode/cmd/fednode/internal/output"
	"github.com/fednode/fednode/cmd/fednode/internal/userfile"
	"github.com/fednode/fednode/gate"
	"github.com/fednode/fednode/gate/trust"
	"github.com/fednode/fednode/internal/ijson"
	"github.com/fednode/fednode/manifest/universal/did"
	"github.com/fednode/fednode/storage"
)

func Command(out *output.Printer) *cobra.Command {
	return cmdline.Parent("gate", "Decide on Uniplex requests, guard an MCP server, and verify attestations", checkCommand(out), mcpCommand(out), verifyCommand(out))
}

// gateFlags describe a gate that runs in this process.
type gateFlags struct {
	policy, ledger, key string
	target              *connect.Target
}

func addGateFlags(cmd *cobra.Command, ledgerUsage string) *gateFlags {
	f, flags := new(gateFlags), cmd.Flags()
	flags.SortFlags = false
	flags.StringVar(&f.policy, "policy", "", "YAML `file` with the gate's policy")
	flags.StringVar(&f.ledger, "ledger", "", "`file` that holds nonces, counts and sessions (default: "+ledgerUsage+")")
	flags.StringVar(&f.key, "gate-key", "", "`file` of the key that signs attestations, as its did:key (default: a new one)")
	f.target = connect.AddOptionalTarget(cmd, connect.Reading)
	return f
}

func (f *gateFlags) loadPolicy() (*gate.Policy, error) {
	if f.policy == "" {
		return nil, failure.Usagef("--policy is missing")
	}
	policy, err := gate.LoadPolicy(f.policy)
	return policy, failure.InFile(f.policy, err)
}

// open returns the gate, and what releases its ledger.
func (f *gateFlags) open(out *output.Printer, policy *gate.Policy) (g *gate.Gate, release func() error, err error) {
	transport, err := f.target.Transport("")
	if err != nil {
		return nil, nil, err
	}
	cfg := gate.Config{Policy: policy, Transport: transport, StateDir: f.target.State, Logger: logging.New(out, 0)}
	if cfg.StateDir == "" {
		cfg.StateDir, _ = connect.DefaultState() // with no home, a key is pinned for this run alone
	}
	if f.target.IsNamed() {
		node, _, err := f.target.Connect(out)
		if err != nil {
			return nil, nil, err
		}
		cfg.Registry = trust.FromNode(node, time.Second, time.Now)
	}
	if f.key != "" {
		key, err := keyring.ReadSigner(f.key)
		if err != nil {
			return nil, nil, err
		}
		named, _ := did.FromKey(key.Public()) // both kinds have one
		cfg.ID, cfg.Signer = did.Base(named.ID), func(context.Context) (gate.Signer, error) { return gate.Signer{Key: key, KID: named.ID}, nil }
	}
	if release = func() error { return nil }; f.ledger != "" {
		ledger, err := openLedger(f.ledger)
		if err != nil {
			return nil, nil, err
		}
		cfg.Ledger, release = ledger, ledger.Close
	}
	if g, err = gate.New(cfg); err != nil {
		return nil, nil, errors.Join(failure.InFile(f.policy, err), release())
	}
	return g, release, nil
}

func openLedger(path string) (*storage.FileLedger, error) {
	if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
		return nil, err
	}
	ledger, err := storage.OpenLedger(path, time.Now())
	if err != nil {
		return nil, failure.WithHint(err, "one process can have a ledger at a time; name another with --ledger")
	}
	return ledger, nil
}

func checkCommand(out *output.Printer) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "check FILE",
		Short: "Decide on one gate request, with no server",
		Long: `Decide on one gate request, with no server.

It prints the decision, and exits 0 to allow and 1 to deny. Issuers come from the
policy's sources, and from the node that --data or --node names.`,
		Example: `  fednode gate check request.json --policy policy.yaml --data fednode-data`,
		Args:    cmdline.WantArgs,
	}
	f := addGateFlags(cmd, "none, so nothing is remembered")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		policy, err := f.loadPolicy()
		if err != nil {
			return err
		}
		request, err := userfile.Read(args[0])
		if err != nil {
			return err
		}
		g, release, err := f.open(out, policy)
		if err != nil {
			return err
		}
		d, err := g.Authorize(cmd.Context(), request)
		if err := errors.Join(failure.InFile(args[0], err), release()); err != nil {
			return err
		}
		decision, err := ijson.Marshal(d)
		if err != nil {
			return err
		}
		if out.Document(decision); !d.Allowed() {
			out.Notef("fednode: %s: denied: %s %s", args[0], d.Cause, d.Reasons)
			return failure.ErrReported
		}
		if f.ledger == "" && (policy.Profile() != gate.L1 || d.SessionToken != nil) {
			out.Notef("note: with no --ledger, earlier nonces and calls were not seen, and this one is forgotten")
		}
		return nil
	}
	return cmd
}
