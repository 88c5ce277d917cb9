package auditcmd

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"strings"

	"github.com/spf13/pflag"

	"github.com/fednode/fednode/audit/watch"
	"github.com/fednode/fednode/cmd/fednode/internal/connect"
	"github.com/fednode/fednode/cmd/fednode/internal/failure"
	"github.com/fednode/fednode/cmd/fednode/internal/output"
	"github.com/fednode/fednode/cmd/fednode/internal/userfile"
	"github.com/fednode/fednode/internal/text"
)

// webhookFlags say where and how the watch posts its alerts.
type webhookFlags struct{ url, format, authFile, secretFile string }

func (w *webhookFlags) add(flags *pflag.FlagSet) {
	flags.StringVar(&w.url, "webhook", "", "also POST each alert to this `URL`, retrying while it is down")
	flags.StringVar(&w.format, "webhook-format", string(watch.FormatJSON), "`format` of the webhook: json, slack, discord or alertmanager")
	flags.StringVar(&w.authFile, "webhook-auth-file", "",
		"`file` with the webhook's Authorization header, such as \"Bearer TOKEN\" (default: $FEDNODE_WEBHOOK_AUTH)")
	flags.StringVar(&w.secretFile, "webhook-secret-file", "",
		"`file` with a secret for signing each POST with HMAC-SHA256 (default: $FEDNODE_WEBHOOK_SECRET)")
}

func (w *webhookFlags) configure(cfg *watch.Config, flags *pflag.FlagSet, out *output.Printer) (err error) {
	if err := cfg.WebhookFormat.UnmarshalText([]byte(w.format)); err != nil {
		return failure.Usagef("--webhook-format: %w", err)
	}
	if w.url == "" {
		for _, name := range []string{"webhook-format", "webhook-auth-file", "webhook-secret-file"} {
			if flags.Changed(name) {
				return failure.Usagef("--%s needs --webhook URL", name)
			}
		}
		return nil
	}
	cfg.Webhook = w.url
	if cfg.WebhookAuthorization, err = readSecret("--webhook-auth-file", w.authFile, "FEDNODE_WEBHOOK_AUTH"); err != nil {
		return err
	}
	if cfg.WebhookAuthorization != "" && connect.IsExposed(w.url) {
		out.Notef("warning: the Authorization header is sent to the webhook unencrypted; use https")
	}
	cfg.WebhookSecret, err = readSecret("--webhook-secret-file", w.secretFile, "FEDNODE_WEBHOOK_SECRET")
	return err
}

// readSecret returns the one line of a file, or else of an environment variable. An error names
// the flag and not the path, in case the secret itself was given as the path.
func readSecret(flag, path, variable string) (_ string, err error) {
	source, data := variable, []byte(os.Getenv(variable))
	if path != "" {
		source = "the file of " + flag
		if data, err = userfile.Read(path); errors.Is(err, fs.ErrNotExist) {
			return "", fmt.Errorf("%s does not exist", source)
		} else if err != nil {
			return "", fmt.Errorf("%s cannot be read; check that it is a file, and its permissions", source)
		}
	} else if len(data) == 0 {
		return "", nil
	}
	data, err = text.Trimmed(data)
	if err != nil || len(data) == 0 || strings.Contains(string(data), "\n") {
		return "", fmt.Errorf("%s must contain one line of text", source)
	}
	return string(data), nil
}
