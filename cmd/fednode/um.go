package main

import (
	"crypto/ecdh"
	"crypto/tls"
	"errors"
	"net/http"
	"os"
	"path/filepath"

	"github.com/spf13/cobra"

	"github.com/fednode/fednode/internal/certs"
	"github.com/fednode/fednode/internal/fetch"
	"github.com/fednode/fednode/internal/ijson"
	"github.com/fednode/fednode/internal/keyfile"
	"github.com/fednode/fednode/internal/refusal"
	"github.com/fednode/fednode/internal/safefile"
	"github.com/fednode/fednode/manifest/universal"
	"github.com/fednode/fednode/manifest/universal/did"
)

func umCommand(out *output) *cobra.Command {
	return group("um", "Issue, present and evaluate Universal Manifests",
		umNewCommand(out), umSignCommand(out), umPresentCommand(out), umSealCommand(out), umRekeyCommand(out),
		umValidateCommand(out), umEvaluateCommand(out))
}

// keySources is the flags that say where the keys of others are found.
type keySources struct {
	target                *target
	offline, allowPrivate bool
}

func addKeySources(cmd *cobra.Command) *keySources {
	s, flags := new(keySources), cmd.Flags()
	flags.BoolVar(&s.offline, "offline", false, "fetch no URL that a document names")
	flags.BoolVar(&s.allowPrivate, "allow-private-fetch", false, "let such a URL lead to a private address")
	s.target = addTarget(cmd, reading)
	data := flags.Lookup("data")
	data.Usage, data.DefValue, s.target.data = "take keys from the registry of the node in this `folder`", "", ""
	flags.Lookup("node").Usage = "take keys from the registry of the node at this `URL`"
	return s
}

func (s *keySources) hasNode() bool { return s.target.data != "" || s.target.node != "" }

// transport is for the URLs in documents.
func (s *keySources) transport() (http.RoundTripper, error) {
	roots, err := certs.Roots(s.target.ca)
	t := fetch.Transport(&tls.Config{RootCAs: roots})
	if !s.allowPrivate {
		fetch.Guard(t)
	}
	return t, err
}

// resolver asks a node before the web, so that a revocation there is final.
func (s *keySources) resolver(out *output) (did.Resolver, error) {
	resolvers := []did.Resolver{did.Local{}}
	if s.hasNode() {
		c, _, err := s.target.connect(out)
		if err != nil {
			return nil, err
		}
		resolvers = append(resolvers, c.Keys())
	}
	if !s.offline {
		t, err := s.transport()
		if err != nil {
			return nil, err
		}
		resolvers = append(resolvers, did.Web(t))
	}
	return did.First(resolvers...), nil
}

func umValidateCommand(out *output) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "validate FILE",
		Short: "Check a Universal Manifest's structure and signature",
		Long: `Check a Universal Manifest's structure and signature.

This is the conformance suite's structural check. It does not ask whether the
manifest is fresh, or whose key signed it: evaluate does.`,
		Args: wantArgs,
	}
	sources := addKeySources(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		data, err := readFile(args[0])
		if err != nil {
			return err
		}
		keys, err := sources.resolver(out)
		if err != nil {
			return err
		}
		if err := (&universal.Evaluator{Keys: keys}).Validate(cmd.Context(), data); err != nil {
			fault, _ := errors.AsType[universal.Warning](err)
			return inFile(args[0], refusal.Code(fault.Code).Wrap(err))
		}
		out.linef("%s is well formed, and its signature is valid", args[0])
		emit(out, struct {
			File  string `json:"file"`
			Valid bool   `json:"valid"`
		}{args[0], true})
		return nil
	}
	return cmd
}

// An appraiser is the flags of a command that evaluates a manifest.
type appraiser struct {
	context, facetDir string
	keyFiles          []string
	sources           *keySources
}

func addAppraiser(cmd *cobra.Command) *appraiser {
	a, flags := new(appraiser), cmd.Flags()
	flags.SortFlags = false
	flags.StringVar(&a.context, "context", "", "JSON `file` with the evaluation context: time, challenge, scope, purpose, trust lists")
	flags.StringArrayVar(&a.keyFiles, "decryption-key", nil, "`file` of an Ed25519, X25519 or P-256 key that opens sealed facets; may be repeated")
	flags.StringVar(&a.facetDir, "save-facets", "", "write the entity of each processed facet into this `folder`")
	a.sources = addKeySources(cmd)
	return a
}

func (a *appraiser) load(out *output) (e *universal.Evaluator, c universal.Context, err error) {
	if c, err = readContext(a.context); err != nil {
		return nil, c, err
	}
	e = new(universal.Evaluator)
	if e.DecryptionKeys, err = readDecryptionKeys(a.keyFiles); err != nil {
		return nil, c, err
	}
	e.Keys, err = a.sources.resolver(out)
	return e, c, err
}

// readContext fails as a usage error, as a context is a set of flags in all but form.
func readContext(path string) (c universal.Context, err error) {
	if path == "" {
		return c, nil
	}
	data, err := readFile(path)
	if err == nil {
		c, err = universal.ParseContext(data)
	}
	if err != nil {
		return c, usagef("--context %s: %w", path, err)
	}
	return c, nil
}

func readDecryptionKeys(paths []string) (keys []*ecdh.PrivateKey, err error) {
	for _, path := range paths {
		key, err := readAs(path, func(data []byte) (*ecdh.PrivateKey, error) {
			private, err := keyfile.ParseAny(data)
			if err != nil {
				return nil, err
			}
			return universal.DecryptionKey(private)
		})
		if err != nil {
			return nil, err
		}
		keys = append(keys, key)
	}
	return keys, nil
}

func umEvaluateCommand(out *output) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "evaluate FILE",
		Short: "Take a Universal Manifest through the six stages, and print the receipt",
		Long: `Take a Universal Manifest through the six stages, and print the receipt.

Exit status 0 means that it is accepted, perhaps only in part: act on a facet or
a claim only if its own status says so. Status 1 means that it is rejected, or
that a file could not be read.`,
		Example: `  fednode um evaluate me.json
  fednode um evaluate shown.json --context context.json --decryption-key clinic.key --save-facets facets`,
		Args: wantArgs,
	}
	a := addAppraiser(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		e, c, err := a.load(out)
		if err != nil {
			return err
		}
		data, err := readFile(args[0])
		if err != nil {
			return err
		}
		result := e.Evaluate(cmd.Context(), data, c)
		receipt, err := ijson.Marshal(result.Receipt)
		if err != nil {
			return err
		}
		out.document(receipt)
		return a.conclude(out, args[0], result)
	}
	return cmd
}

// conclude keeps standard output for the receipt.
func (a *appraiser) conclude(out *output, source string, result universal.Result) error {
	if r := result.Receipt; r.Outcome == universal.Rejected {
		out.notef("fednode: %s: rejected: %s (%s)", source, r.Detail, r.Reason)
		return errReported
	}
	for _, f := range result.Receipt.FacetStatuses {
		entity := result.Entities[f.FacetID]
		if a.facetDir == "" || entity == nil {
			continue
		}
		path := filepath.Join(a.facetDir, safefile.Name(f.FacetID)+".json")
		err := os.MkdirAll(a.facetDir, 0o700)
		if err == nil {
			err = safefile.Replace(path, append(entity, '\n'), 0o600)
		}
		if err != nil {
			out.notef("fednode: %s: %v", path, err)
			return errReported
		}
		out.notef("saved facet %s as %s", f.FacetID, path)
	}
	return nil
}
