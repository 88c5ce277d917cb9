package output

import (
	"bufio"
	"cmp"
	"fmt"
	"io"
	"os"
	"strings"

	"github.com/mattn/go-isatty"

	"github.com/fednode/fednode/internal/ijson"
)

// An Printer is the one way to the terminal. It escapes what it is given, since
// manifests and nodes may hold escape sequences and line breaks.
type Printer struct {
	Stdout, Stderr io.Writer
	JSON           bool
	// program is how this command was called, for commands that it suggests.
	Program string
	// err is the first failure to write a result.
	Err error
}

func (o *Printer) Write(text string) {
	_, err := io.WriteString(o.Stdout, text)
	o.Err = cmp.Or(o.Err, err)
}

// Linef prints a line of a result for people, unless JSON was asked for.
func (o *Printer) Linef(format string, args ...any) {
	if !o.JSON {
		o.Write(printable(fmt.Sprintf(format, args...)) + "\n")
	}
}

// Heading prints a line that stands out on a terminal.
func (o *Printer) Heading(text string) {
	if f, ok := o.Stdout.(*os.File); ok && !o.JSON && IsTerminal(f) && os.Getenv("NO_COLOR") == "" {
		o.Write("\x1b[1m" + printable(text) + "\x1b[0m\n")
	} else {
		o.Linef("%s", text)
	}
}

// Field prints a labelled line under a heading.
func (o *Printer) Field(label, format string, args ...any) {
	o.Linef("  %-12s %s", label, fmt.Sprintf(format, args...))
}

// Suggest prints a command that can be pasted into a shell.
func (o *Printer) Suggest(label string, words ...string) {
	o.Field(label, "%s", o.Command(words...))
}

func (o *Printer) Command(words ...string) string {
	words = append([]string{o.Program}, words...)
	for i, word := range words {
		words[i] = ShellWord(word)
	}
	return strings.Join(words, " ")
}

// Notef tells people something that is not the result.
func (o *Printer) Notef(format string, args ...any) {
	_, _ = io.WriteString(o.Stderr, printable(fmt.Sprintf(format, args...))+"\n")
}

// Confirm asks a question, and takes anything but a yes for a no.
func (o *Printer) Confirm(stdin io.Reader, question string) bool {
	_, _ = io.WriteString(o.Stderr, printable(question)+" [y/N] ")
	answer, _ := bufio.NewReader(stdin).ReadString('\n')
	if !strings.HasSuffix(answer, "\n") {
		o.Notef("")
	}
	answer = strings.ToLower(strings.TrimSpace(answer))
	return answer == "y" || answer == "yes"
}

// IsTerminal reports whether a person is at the other end of a stream.
func IsTerminal(f *os.File) bool { return isatty.IsTerminal(f.Fd()) }

// Emit prints a result as a line of JSON, if that was asked for.
func Emit[T any](o *Printer, result T) {
	if !o.JSON {
		return
	}
	data, err := ijson.Marshal(result)
	o.Err = cmp.Or(o.Err, err)
	o.Write(PrintableJSON(string(data)) + "\n")
}

// Document prints JSON that is itself the result, laid out for people unless
// lines of JSON were asked for.
func (o *Printer) Document(data []byte) {
	if indented, err := ijson.Indent(data); err == nil && !o.JSON {
		data = indented
	}
	for line := range strings.Lines(string(data)) {
		o.Write(PrintableJSON(strings.TrimSuffix(line, "\n")) + "\n")
	}
}
