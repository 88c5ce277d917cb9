package describe

import (
	"fmt"

	"github.com/fednode/fednode/cmd/fednode/internal/output"
)

// Checks lists what a verifying command has checked, and what it could not check.
type Checks struct {
	Checked    []check `json:"checked"`
	NotChecked []check `json:"not_checked"`
}

type check struct {
	Name   string `json:"check"`
	Detail string `json:"detail"`
}

// Pass records a check that passed.
func (v *Checks) Pass(name, format string, args ...any) {
	v.Checked = append(v.Checked, check{name, fmt.Sprintf(format, args...)})
}

// Skip records something that could not be checked.
func (v *Checks) Skip(name, format string, args ...any) {
	v.NotChecked = append(v.NotChecked, check{name, fmt.Sprintf(format, args...)})
}

// Print prints both lists as text.
func (v *Checks) Print(out *output.Printer) {
	out.Linef("checked")
	for _, c := range v.Checked {
		out.Field(c.Name, "%s", c.Detail)
	}
	if v.NotChecked != nil {
		out.Linef("not checked")
	}
	for _, c := range v.NotChecked {
		out.Field(c.Name, "%s", c.Detail)
	}
}
