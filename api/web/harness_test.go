//go:build browser

package web_test

import (
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/chromedp/cdproto/cdp"
	"github.com/chromedp/cdproto/log"
	"github.com/chromedp/cdproto/network"
	"github.com/chromedp/cdproto/page"
	"github.com/chromedp/cdproto/runtime"
	"github.com/chromedp/chromedp"

	"github.com/fednode/fednode/internal/testdoc"
)

// patience is the timeout for a wait that is stuck. No passing test comes near it.
const patience = time.Minute

var browser context.Context

func TestMain(m *testing.M) {
	if err := withBrowser(m); err != nil {
		fmt.Fprintln(os.Stderr, "these tests need Chromium, on PATH or named by $CHROMIUM:", err)
		os.Exit(1)
	}
}

func withBrowser(m *testing.M) error {
	path, err := findBrowser()
	if err != nil {
		return err
	}
	options := append(chromedp.DefaultExecAllocatorOptions[:], chromedp.ExecPath(path), chromedp.DisableGPU,
		chromedp.Flag("disable-quic", true), chromedp.Flag("disable-component-update", true),
		chromedp.Flag("no-sandbox", os.Geteuid() == 0),
		// The browser can reach the tests' own servers, and nothing else.
		chromedp.Flag("no-proxy-server", true),
		chromedp.Flag("host-resolver-rules", "MAP "+insecureHost+" 127.0.0.1, MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"))
	allocator, stop := chromedp.NewExecAllocator(context.Background(), options...)
	defer stop()
	ctx, cancel := chromedp.NewContext(allocator)
	defer cancel()
	if err := chromedp.Do(ctx); err != nil {
		return err
	}
	browser = ctx
	m.Run()
	return nil
}

// insecureHost maps to loopback, but the browser does not treat it as a secure context.
const insecureHost = "insecure.test"

func findBrowser() (path string, err error) {
	names := []string{"chromium", "chromium-browser", "google-chrome"}
	if name := os.Getenv("CHROMIUM"); name != "" {
		names = []string{name}
	}
	for _, name := range names {
		if path, err = exec.LookPath(name); err == nil {
			break
		}
	}
	return path, err
}

// A tab has its own storage, and its clock is fixed at [testdoc.Now]. Its test fails
// on an exception, a console message, a CSP violation or a request outside base.
type tab struct {
	t    *testing.T
	ctx  context.Context
	base string

	mu       sync.Mutex
	requests []string
	faults   []string
}

// open loads a view of the explorer at base, after running any scripts.
func open(t *testing.T, base, view string, scripts ...string) *tab {
	t.Helper()
	b := &tab{t: t, base: base}
	ctx, closeTab := chromedp.NewContext(browser, chromedp.WithNewBrowserContext(), chromedp.WithListener(b.record))
	ctx, cancel := context.WithTimeout(ctx, 2*patience)
	b.ctx = ctx
	t.Cleanup(func() {
		closeTab()
		cancel()
		b.mu.Lock()
		defer b.mu.Unlock()
		for _, fault := range b.faults {
			t.Error(fault)
		}
	})
	for _, script := range append([]string{clockAt(testdoc.Now)}, scripts...) {
		call(b, page.AddScriptToEvaluateOnNewDocument, page.AddScriptToEvaluateOnNewDocumentParams{Source: script})
	}
	b.resize(1200, 800)
	b.do(chromedp.Navigate(base + "/" + view))
	b.settle()
	return b
}

func clockAt(at time.Time) string { return fmt.Sprintf("Date.now = () => %d", at.UnixMilli()) }

func (b *tab) setClock(at time.Time) { b.run("() => { " + clockAt(at) + " }") }

func (b *tab) record(event any) {
	b.mu.Lock()
	defer b.mu.Unlock()
	switch e := event.(type) {
	case *network.EventRequestWillBeSent:
		b.requests = append(b.requests, e.Request.URL)
		// The browser draws its own controls from data URLs.
		if url := e.Request.URL; !strings.HasPrefix(url, "data:") && (!strings.HasPrefix(url, b.base+"/") || e.Request.Method != http.MethodGet) {
			b.faults = append(b.faults, "request: "+e.Request.Method+" "+url)
		}
	case *runtime.EventExceptionThrown:
		b.faults = append(b.faults, "exception: "+describe(e.ExceptionDetails))
	case *runtime.EventConsoleAPICalled:
		b.faults = append(b.faults, "console: "+describe(e.Args))
	case *log.EventEntryAdded:
		// The browser logs each refusal, even one that is the API's answer.
		isAnswer := e.Entry.Source == "network" && strings.HasPrefix(e.Entry.URL, b.base+"/v1/")
		if !isAnswer && e.Entry.Level != "verbose" {
			b.faults = append(b.faults, "log: "+e.Entry.Text+" "+e.Entry.URL)
		}
	}
}

func (b *tab) requested() []string {
	b.mu.Lock()
	defer b.mu.Unlock()
	return slices.Clone(b.requests)
}

func describe(value any) string { return string(must(json.Marshal(value))) }

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func (b *tab) do(actions ...chromedp.Action[chromedp.Void]) {
	b.t.Helper()
	if err := chromedp.Do(b.ctx, actions...); err != nil {
		b.t.Fatal(err)
	}
}

func call[P, R any](b *tab, command cdp.Command[P, R], params P) {
	b.t.Helper()
	if _, err := chromedp.Call(b.ctx, command, params); err != nil {
		b.t.Fatal(err)
	}
}

// eval calls a JavaScript function, and waits for its result.
func eval[T any](b *tab, function string, args ...any) T {
	b.t.Helper()
	expression := fmt.Sprintf("(%s)(...JSON.parse(%s))", function, describe(describe(append([]any{}, args...))))
	result, err := chromedp.Run(b.ctx, chromedp.Evaluate[T](expression, chromedp.EvalAwaitPromise))
	if err != nil {
		b.t.Fatalf("%.200s: %v", function, err)
	}
	return result
}

func (b *tab) run(function string, args ...any) {
	b.t.Helper()
	eval[chromedp.Void](b, function, args...)
}
