package main

import (
	"bufio"
	"cmp"
	"errors"
	"fmt"
	"io"
	"os"
	"regexp"
	"strconv"
	"strings"
	"time"
	"unicode"
	"unicode/utf16"
	"unicode/utf8"

	"github.com/mattn/go-isatty"

	"github.com/fednode/fednode/client"
	"github.com/fednode/fednode/internal/ijson"
)

// An output is the one way to the terminal. It escapes what it is given, since
// manifests and nodes may hold escape sequences and line breaks.
type output struct {
	stdout, stderr io.Writer
	json           bool
	// program is how this command was called, for commands that it suggests.
	program string
	// err is the first failure to write a result.
	err error
}

func (o *output) write(text string) {
	_, err := io.WriteString(o.stdout, text)
	o.err = cmp.Or(o.err, err)
}

// linef prints a line of a result for people, unless JSON was asked for.
func (o *output) linef(format string, args ...any) {
	if !o.json {
		o.write(printable(fmt.Sprintf(format, args...)) + "\n")
	}
}

// heading prints a line that stands out on a terminal.
func (o *output) heading(text string) {
	if f, ok := o.stdout.(*os.File); ok && !o.json && isTerminal(f) && os.Getenv("NO_COLOR") == "" {
		o.write("\x1b[1m" + printable(text) + "\x1b[0m\n")
	} else {
		o.linef("%s", text)
	}
}

// field prints a labelled line under a heading.
func (o *output) field(label, format string, args ...any) {
	o.linef("  %-12s %s", label, fmt.Sprintf(format, args...))
}

// suggest prints a command that can be pasted into a shell.
func (o *output) suggest(label string, words ...string) {
	o.field(label, "%s", o.command(words...))
}

func (o *output) command(words ...string) string {
	words = append([]string{o.program}, words...)
	for i, word := range words {
		words[i] = shellWord(word)
	}
	return strings.Join(words, " ")
}

var plainWord = regexp.MustCompile(`^[\pL\pN_@%+=:,./-]+$`)

func shellWord(word string) string {
	if plainWord.MatchString(word) {
		return word
	}
	return "'" + strings.ReplaceAll(word, "'", `'\''`) + "'"
}

// notef tells people something that is not the result.
func (o *output) notef(format string, args ...any) {
	_, _ = io.WriteString(o.stderr, printable(fmt.Sprintf(format, args...))+"\n")
}

// confirm asks a question, and takes anything but a yes for a no.
func (o *output) confirm(stdin io.Reader, question string) bool {
	_, _ = io.WriteString(o.stderr, printable(question)+" [y/N] ")
	answer, _ := bufio.NewReader(stdin).ReadString('\n')
	if !strings.HasSuffix(answer, "\n") {
		o.notef("")
	}
	answer = strings.ToLower(strings.TrimSpace(answer))
	return answer == "y" || answer == "yes"
}

// isTerminal reports whether a person is at the other end of a stream.
func isTerminal(f *os.File) bool { return isatty.IsTerminal(f.Fd()) }

// emit prints a result as a line of JSON, if that was asked for.
func emit[T any](o *output, result T) {
	if !o.json {
		return
	}
	data, err := ijson.Marshal(result)
	o.err = cmp.Or(o.err, err)
	o.write(printableJSON(string(data)) + "\n")
}

// document prints JSON that is itself the result, laid out for people unless
// lines of JSON were asked for.
func (o *output) document(data []byte) {
	if indented, err := ijson.Indent(data); err == nil && !o.json {
		data = indented
	}
	for line := range strings.Lines(string(data)) {
		o.write(printableJSON(strings.TrimSuffix(line, "\n")) + "\n")
	}
}

func printableJSON(s string) string {
	return escape(s, func(r rune) (escaped string) {
		for _, unit := range utf16.Encode([]rune{r}) {
			escaped += fmt.Sprintf(`\u%04x`, unit)
		}
		return escaped
	})
}

type failureJSON struct {
	File   string `json:"file,omitempty"`
	Code   string `json:"code"`
	Detail string `json:"detail"`
	// Current is set if a lookup has proved the refusal.
	Current *currencyJSON `json:"current,omitzero"`
}

// fail reports an error, with its file if it has one, and the next step.
func (o *output) fail(err error) {
	file, code := fileOf(err), client.Code(err)
	message := strings.ReplaceAll(err.Error(), "\n", "; ")
	proven, _ := errors.AsType[provenError](err)
	emit(o, failureJSON{file, cmp.Or(code, "failed"), message, currencyOf(proven.currency)})
	if file != "" {
		message = file + ": " + message
	}
	if code != "" {
		message += " (" + code + ")"
	}
	o.notef("fednode: %s", message)
	hint := hintFor(err)
	if file != "" && file != stdin {
		hint = strings.NewReplacer("sign FILE", "sign "+shellWord(file), "renew FILE", "renew "+shellWord(file)).Replace(hint)
	}
	if hint != "" {
		o.notef("hint: %s", hint)
	}
}

func (o *output) failUsage(err error, command string) {
	emit(o, failureJSON{Code: "usage", Detail: err.Error()})
	o.notef("fednode: %v", err)
	o.notef("hint: see %s --help", command)
}

// printable spells out, as Go would, whatever a terminal might act on or hide.
func printable(s string) string {
	return escape(s, func(r rune) string { return strings.Trim(strconv.QuoteRuneToASCII(r), "'") })
}

func escape(s string, spell func(rune) string) string {
	isHidden := func(r rune) bool { return !unicode.IsPrint(r) || r == utf8.RuneError }
	if !strings.ContainsFunc(s, isHidden) {
		return s
	}
	var b strings.Builder
	for _, r := range s {
		if isHidden(r) {
			b.WriteString(spell(r))
		} else {
			b.WriteRune(r)
		}
	}
	return b.String()
}

// when writes a time for people.
func when(t time.Time) string { return t.UTC().Format(time.RFC3339) }

func count(n int, one, many string) string {
	if n == 1 {
		return "1 " + one
	}
	return fmt.Sprintf("%d %s", n, many)
}
