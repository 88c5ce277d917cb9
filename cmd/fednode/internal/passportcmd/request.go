package passportcmd

import (
	"time"

	"github.com/spf13/cobra"

	"github.com/fednode/fednode/cmd/fednode/internal/cmdline"
	"github.com/fednode/fednode/cmd/fednode/internal/failure"
	"github.com/fednode/fednode/cmd/fednode/internal/keyring"
	"github.com/fednode/fednode/cmd/fednode/internal/output"
	"github.com/fednode/fednode/gate"
)

// A requester is the flags of passport request.
type requester struct {
	actions, resources     []string
	target, parameters     string
	key, delegate, bindKey string
	session, header        bool
	calls                  uint64
	life                   cmdline.Span
}

func requestCommand(out *output.Printer) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "request FILE",
		Short: "Print a request to send to a gate",
		Long: `Print a request to send to a gate.

FILE is a passport, a session token, or the decision that granted a session.

Each request has a new nonce. It also has a proof of possession if you give
--target, and if the holder's key is given as --key or found beside the
passport.`,
		Example: `  fednode passport request agent.json --action db:query --target mcp://db.example.org \
    --resource db:customers --parameters '{"rows":10}'
  fednode passport request agent.json --session --action db:query --target mcp://db.example.org --resource db:customers`,
		Args: cmdline.WantArgs,
	}
	r, flags := new(requester), cmd.Flags()
	flags.SortFlags = false
	flags.StringArrayVar(&r.actions, "action", nil, "the `action` to request; may be repeated with --session")
	flags.StringVar(&r.target, "target", "", "the `URI` of the tool's server")
	flags.StringArrayVar(&r.resources, "resource", nil, "the `resource` to act on; may be repeated with --session")
	flags.StringVar(&r.parameters, "parameters", "", "the call's parameters, as a `JSON` object")
	flags.StringVar(&r.key, "key", "", "`file` with the private key that proves possession")
	flags.BoolVar(&r.header, "header", false, "print the request as an Authorization header value, for the gate's HTTP middleware")
	flags.BoolVar(&r.session, "session", false, "request a session that is bound to the holder's key")
	flags.Uint64Var(&r.calls, "max-calls", 0, "maximum `number` of calls in the session (default 100)")
	flags.Var(&r.life, "duration", "how long the session lasts (default 5m)")
	flags.StringVar(&r.delegate, "delegate-to", "", "`id` of another agent that the session is for")
	flags.StringVar(&r.bindKey, "delegate-key", "", "`file` with the public key of the --delegate-to agent")
	cmd.RunE = func(_ *cobra.Command, args []string) error {
		agent, err := keyring.ReadAgent(args[0], r.key)
		if err != nil {
			return err
		}
		request, err := r.request(agent)
		if err != nil {
			return err
		}
		if r.header {
			out.Write(gate.Authorization(request) + "\n")
		} else {
			out.Document(request)
		}
		return nil
	}
	return cmd
}

func (r *requester) request(agent gate.Agent) (_ []byte, err error) {
	switch forSession := r.calls != 0 || r.life != 0 || r.delegate != "" || len(r.actions) > 1 || len(r.resources) > 1; {
	case r.actions == nil:
		return nil, failure.Usagef("--action is missing")
	case (r.delegate == "") != (r.bindKey == ""):
		return nil, failure.Usagef("--delegate-to and --delegate-key must be given together")
	case r.session && r.parameters != "", !r.session && forSession:
		return nil, failure.Usagef("--parameters cannot be used with --session; " +
			"--max-calls, --duration, --delegate-to and more than one --action or --resource need --session")
	case !r.session:
		return agent.Request(gate.Call{
			Action: r.actions[0], Target: r.target, Resource: append(r.resources, "")[0], Parameters: []byte(r.parameters),
		})
	}
	g := gate.Grant{
		Target: r.target, Actions: r.actions, Resources: r.resources, Calls: r.calls, Life: time.Duration(r.life), Delegate: r.delegate,
	}
	if r.bindKey != "" {
		g.Key, err = keyring.ReadPublicKey(r.bindKey)
	} else if agent.Key != nil {
		g.Key = agent.Key.Public()
	}
	if err != nil {
		return nil, err
	}
	return agent.RequestSession(g)
}
