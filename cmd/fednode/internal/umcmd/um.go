// Package umcmd has the um command, which issues, presents and evaluates Universal Manifests.
package umcmd

import (
	"errors"

	"github.com/spf13/cobra"

	"github.com/fednode/fednode/cmd/fednode/internal/cmdline"
	"github.com/fednode/fednode/cmd/fednode/internal/connect"
	"github.com/fednode/fednode/cmd/fednode/internal/failure"
	"github.com/fednode/fednode/cmd/fednode/internal/output"
	"github.com/fednode/fednode/cmd/fednode/internal/userfile"
	"github.com/fednode/fednode/internal/refusal"
	"github.com/fednode/fednode/manifest/universal"
)

// Command returns the um command and its subcommands.
func Command(out *output.Printer) *cobra.Command {
	return cmdline.Parent("um", "Issue, present and evaluate Universal Manifests",
		newCommand(out), signCommand(out), presentCommand(out), sealCommand(out), rekeyCommand(out),
		validateCommand(out), evaluateCommand(out),
		statusCommand(out), verifyReceiptCommand(out), exchangeCommand(out))
}

func validateCommand(out *output.Printer) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "validate FILE",
		Short: "Check a Universal Manifest's structure and signature",
		Long: `Check a Universal Manifest's structure and signature.

This is the structural check of the specification's conformance suite. It does
not check whether the manifest has expired, or who owns the key that signed it.
Use "fednode um evaluate" for that.`,
		Args: cmdline.WantArgs,
	}
	sources := addKeySources(cmd, connect.Reading)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		data, err := userfile.Read(args[0])
		if err != nil {
			return err
		}
		keys, err := sources.resolver(out)
		if err != nil {
			return err
		}
		if err := (&universal.Evaluator{Keys: keys}).Validate(cmd.Context(), data); err != nil {
			fault, _ := errors.AsType[universal.Warning](err)
			return failure.InFile(args[0], refusal.Code(fault.Code).Wrap(err))
		}
		out.Linef("%s is well formed, and its signature is valid", args[0])
		output.Emit(out, struct {
			File  string `json:"file"`
			Valid bool   `json:"valid"`
		}{args[0], true})
		return nil
	}
	return cmd
}
