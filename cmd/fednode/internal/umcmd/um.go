package main

import (
	"errors"

	"github.com/spf13/cobra"

	"github.com/fednode/fednode/internal/refusal"
	"github.com/fednode/fednode/manifest/universal"
)

func umCommand(out *output) *cobra.Command {
	return group("um", "Issue, present and evaluate Universal Manifests",
		umNewCommand(out), umSignCommand(out), umPresentCommand(out), umSealCommand(out), umRekeyCommand(out),
		umValidateCommand(out), umEvaluateCommand(out),
		umStatusCommand(out), umVerifyReceiptCommand(out), umExchangeCommand(out))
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
	sources := addKeySources(cmd, reading)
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
