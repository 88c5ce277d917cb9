package output

import (
	"cmp"
	"strings"

	"github.com/fednode/fednode/client"
	"github.com/fednode/fednode/cmd/fednode/internal/failure"
	"github.com/fednode/fednode/cmd/fednode/internal/userfile"
)

type failureJSON struct {
	File   string `json:"file,omitempty"`
	Code   string `json:"code"`
	Detail string `json:"detail"`
	// Current is set if a lookup has proved the refusal.
	Current *Currency `json:"current,omitzero"`
}

// Fail reports an error, with its file if it has one, and the next step.
func (o *Printer) Fail(err error) {
	file, code := failure.FileOf(err), client.Code(err)
	message := strings.ReplaceAll(err.Error(), "\n", "; ")
	Emit(o, failureJSON{file, cmp.Or(code, "failed"), message, CurrencyOf(failure.ProofOf(err))})
	if file != "" {
		message = file + ": " + message
	}
	if code != "" {
		message += " (" + code + ")"
	}
	o.Notef("fednode: %s", message)
	hint := failure.HintFor(err)
	if file != "" && file != userfile.Stdio {
		hint = strings.NewReplacer("sign FILE", "sign "+ShellWord(file), "renew FILE", "renew "+ShellWord(file)).Replace(hint)
	}
	if hint != "" {
		o.Notef("hint: %s", hint)
	}
}

func (o *Printer) FailUsage(err error, command string) {
	Emit(o, failureJSON{Code: "usage", Detail: err.Error()})
	o.Notef("fednode: %v", err)
	o.Notef("hint: see %s --help", command)
}
