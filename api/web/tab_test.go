//go:build browser

package web_test

import (
	"cmp"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/chromedp"

	"github.com/fednode/fednode/internal/testwait"
)

func (b *tab) await(condition string) {
	b.t.Helper()
	testwait.Eventually(b.t, condition, func() bool { return eval[bool](b, "() => Boolean("+condition+")") })
}

func (b *tab) settle() {
	b.t.Helper()
	b.await(`document.querySelector("main[aria-busy=false] h1:not([data-old])")`)
}

// turn does something that leads to a new view, and waits for that.
func (b *tab) turn(action func()) {
	b.t.Helper()
	b.run(`() => document.querySelector("h1")?.setAttribute("data-old", "")`)
	action()
	b.settle()
}

func (b *tab) visit(view string) {
	b.t.Helper()
	b.turn(func() {
		b.run(`(view) => { if (location.hash === view) dispatchEvent(new Event("hashchange")); else location.hash = view }`, view)
	})
}

// press clicks the link, button or summary whose text starts with label.
func (b *tab) press(label string) {
	b.t.Helper()
	b.run(`(label) => [...document.querySelectorAll("a, button, summary")].find((e) => e.textContent.startsWith(label)).click()`, label)
}

func (b *tab) follow(label string) {
	b.t.Helper()
	b.turn(func() { b.press(label) })
}

func (b *tab) keys(keys string) {
	b.t.Helper()
	b.do(chromedp.KeyEvent(keys))
}

// submit puts text in a field and presses Enter.
func (b *tab) submit(selector, text string) {
	b.t.Helper()
	b.run(`(selector, text) => Object.assign(document.querySelector(selector), {value: text}).focus()`, selector, text)
	b.keys("\r")
}

// all returns an attribute, or else the text, of each element that matches.
func (b *tab) all(selector, attribute string) []string {
	b.t.Helper()
	return eval[[]string](b, `(s, a) => [...document.querySelectorAll(s)].map((e) => a ? e.getAttribute(a) : e.textContent)`,
		selector, attribute)
}

func (b *tab) text(selector string) string {
	b.t.Helper()
	return strings.Join(b.all(selector, ""), "\n")
}

func (b *tab) want(selector, attribute string, values ...string) {
	b.t.Helper()
	if got := b.all(selector, attribute); !slices.Equal(got, values) {
		b.t.Errorf("%s of %s: got %q, want %q, in\n%.3000s", cmp.Or(attribute, "text"), selector, got, values, b.text("main"))
	}
}

func (b *tab) wantText(selector string, parts ...string) {
	b.t.Helper()
	got := b.text(selector)
	for _, part := range parts {
		if !strings.Contains(got, part) {
			b.t.Errorf("%s lacks %q in\n%.3000s", selector, part, got)
		}
	}
}

func (b *tab) wantVerdict(names ...string) {
	b.t.Helper()
	b.want("[data-verdict]", "data-verdict", names...)
}

func (b *tab) wantChecks(state string, names ...string) {
	b.t.Helper()
	b.want("[data-state="+state+"]", "data-check", names...)
}

// wantRefusal demands that this check alone has failed, and that nothing is shown as an answer.
func (b *tab) wantRefusal(check, code string) {
	b.t.Helper()
	b.wantVerdict("failed")
	b.wantChecks("failed", strings.Fields(check)...)
	b.want(".verdict code", "", code)
	b.want(".columns", "")
}

func (b *tab) resize(width, height int64) {
	b.t.Helper()
	b.do(chromedp.EmulateViewport(width, height))
}

func (b *tab) prefer(scheme string) {
	b.t.Helper()
	features := []*emulation.MediaFeature{{Name: "prefers-color-scheme", Value: scheme}}
	call(b, emulation.SetEmulatedMedia, emulation.SetEmulatedMediaParams{Features: features})
}

// photograph saves the page in the folder $SCREENSHOTS, if that is set.
func (b *tab) photograph(name string) {
	b.t.Helper()
	if dir := os.Getenv("SCREENSHOTS"); dir != "" {
		must(0, os.WriteFile(filepath.Join(dir, name+".png"), must(chromedp.Run(b.ctx, chromedp.FullScreenshot(100))), 0o644))
	}
}
