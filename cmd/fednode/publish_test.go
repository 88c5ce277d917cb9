package main

import (
	"bytes"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/fednode/fednode/internal/keyfile"
	"github.com/fednode/fednode/internal/testdoc"
	"github.com/fednode/fednode/internal/testnode"
	"github.com/fednode/fednode/manifest"
)

// A publisher has a manifest file that is published at a node.
type publisher struct {
	*testing.T
	node      *process
	uri, file string
}

// command returns a manifest command that publishes the file, and its standard error.
func (p publisher) command(verb string, flags ...string) (*exec.Cmd, *bytes.Buffer) {
	args := []string{"manifest", verb, p.file, "--publish", "--data", p.node.dir, "--state", p.TempDir()}
	cmd, stderr := command(p, append(args, flags...)...), new(bytes.Buffer)
	cmd.Stderr = stderr
	return cmd, stderr
}

// proxy returns the URL of a proxy to the node that lets onPublish decide when to forward a manifest.
func (p publisher) proxy(onPublish func(w http.ResponseWriter, r *http.Request, node http.Handler)) string {
	node := httputil.NewSingleHostReverseProxy(must(url.Parse(p.node.url)))
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.Method == http.MethodPut {
			onPublish(w, r, node)
		} else {
			node.ServeHTTP(w, r)
		}
	}))
	p.Cleanup(server.Close)
	return server.URL
}

func (p publisher) read() *manifest.Manifest { return must(manifest.Parse(must(os.ReadFile(p.file)))) }

func (p publisher) expectAgreement() {
	p.Helper()
	p.node.expect(p.T, fmt.Sprintf(`"sha256":"%x"`, p.read().Hash()), "resolve", p.uri, "--json")
}

func (p publisher) expectFailure(err error, stderr *bytes.Buffer, want string) {
	p.Helper()
	if err == nil || !strings.Contains(stderr.String(), want) {
		p.Fatalf("got %v, want %q in:\n%s", err, want, stderr)
	}
}

func TestAFileAndItsNodeAgreeOrTheCommandSaysSo(t *testing.T) {
	t.Parallel()
	node := serve(t, t.TempDir(), "")
	for name, test := range map[string]func(publisher){
		"closed-output": publishToAClosedPipe, "one-file": publishOneFileAtOnce, "two-copies": publishTwoCopiesAtOnce,
		"lost-reply": publishAndLoseTheReply, "signal": interruptPublishing, "link-ahead": publishALinkFromTheFuture,
	} {
		t.Run(name, func(t *testing.T) {
			p := publisher{t, node, "urn:" + name, filepath.Join(t.TempDir(), "m.json")}
			node.expect(t, "proof verified", "manifest", "new", p.uri, "-o", p.file, "--publish")
			test(p)
		})
	}
}

func publishToAClosedPipe(p publisher) {
	reader, writer, err := os.Pipe()
	must(0, err)
	must(0, reader.Close())
	defer writer.Close()
	cmd, stderr := p.command("rotate")
	cmd.Stdout = writer
	p.expectFailure(cmd.Run(), stderr, "saved and published, but the output was lost")
	p.expectAgreement()

	cmd, _ = p.command("rotate", "--new-key", p.file+".key")
	cmd.Stderr = writer
	must(0, cmd.Run())
	p.expectAgreement()
}

func publishOneFileAtOnce(p publisher) {
	var group sync.WaitGroup
	for i, verb := range []string{"renew", "rotate", "renew", "rotate"} {
		cmd, stderr := p.command(verb, "--add", fmt.Sprint(p.uri, ":", i))
		group.Go(func() {
			if err := cmd.Run(); err != nil {
				p.Errorf("%v: %s", err, stderr)
			}
		})
	}
	group.Wait()
	if m := p.read(); len(m.Entities()) != 5 || len(m.Links()) != 2 {
		p.Errorf("a change was lost: %s", m.Bytes())
	}
	p.expectAgreement()
}

func publishTwoCopiesAtOnce(p publisher) {
	other := filepath.Join(filepath.Dir(p.file), "copy.json")
	p.node.expect(p.T, "renewed", "manifest", "renew", p.file, "-o", other, "--add", "urn:theirs")
	cmd, stderr := p.command("rotate", "--node", p.proxy(func(w http.ResponseWriter, r *http.Request, node http.Handler) {
		p.node.run(p.T, "publish", other)
		node.ServeHTTP(w, r)
	}))
	p.expectFailure(cmd.Run(), stderr, "which someone else had just published; its effect was to drop urn:theirs")
	p.expectAgreement()
}

func publishAndLoseTheReply(p publisher) {
	cmd, stderr := p.command("rotate", "--node", p.proxy(func(_ http.ResponseWriter, r *http.Request, node http.Handler) {
		node.ServeHTTP(httptest.NewRecorder(), r)
		panic(http.ErrAbortHandler)
	}))
	if err := cmd.Run(); err != nil {
		p.Fatalf("%v: %s", err, stderr)
	}
	p.expectAgreement()
}

func interruptPublishing(p publisher) {
	arrived := make(chan struct{})
	cmd, stderr := p.command("rotate", "--node", p.proxy(func(_ http.ResponseWriter, r *http.Request, _ http.Handler) {
		_, _ = io.Copy(io.Discard, r.Body) // the server notices a disconnection only after the body
		close(arrived)
		<-r.Context().Done()
	}))
	must(0, cmd.Start())
	<-arrived
	must(0, cmd.Process.Signal(syscall.SIGTERM))
	p.expectFailure(cmd.Wait(), stderr, "saved, but perhaps not published")
	p.node.expect(p.T, "proof verified", "publish", p.file)
	p.expectAgreement()
}

func publishALinkFromTheFuture(p publisher) {
	old, next := must(keyfile.Read(must(filepath.Glob(filepath.Dir(p.file) + "/*.key"))[0])), keyfile.Generate()
	must(0, keyfile.Write(p.file+".key", next))
	ahead := must(p.read().Rotate(old, next, manifest.Terms{Now: time.Now().AddDate(10, 0, 0)}))
	must(0, os.WriteFile(p.file, ahead.Bytes(), 0o600))
	cmd, stderr := p.command("renew")
	p.expectFailure(cmd.Run(), stderr, "dated by a clock that was ahead; repeat it on the published manifest")

	p.file += ".new"
	p.node.expect(p.T, "fetched", "manifest", "fetch", p.uri, "--out", p.file)
	cmd, _ = p.command("rotate")
	must(0, cmd.Run())
	p.expectAgreement()
}

func TestAManifestThatANodeAcceptedFromTheFutureCanBeReplaced(t *testing.T) {
	t.Parallel()
	const ahead = 30 * testdoc.Day
	node, dir, key := testnode.Start(t), t.TempDir(), keyfile.Generate()
	node.Advance(time.Since(testdoc.Now) + ahead)
	must(0, keyfile.Write(dir+"/m.key", key))
	must(0, os.WriteFile(dir+"/m.json", must(manifest.New("urn:a", key, manifest.Terms{Now: time.Now().Add(ahead)})).Bytes(), 0o600))
	expect := func(want string, args ...string) {
		t.Helper()
		cmd := command(t, append(args, "--node", node.URL, "--state", dir)...)
		cmd.Dir, cmd.Env = dir, append(cmd.Env, "FEDNODE_TOKEN="+node.Token)
		if out, _ := cmd.CombinedOutput(); !bytes.Contains(out, []byte(want)) {
			t.Fatalf("%v: want %q in:\n%s", args, want, out)
		}
	}
	expect("proof verified", "publish", "m.json")
	expect("proof verified", "manifest", "renew", "m.json", "--publish") // so far, it is this machine's clock that seems wrong
	node.Advance(-ahead)
	expect("move to a new key, whose manifest needs no later date", "manifest", "renew", "m.json", "--publish")
	expect("proof verified", "manifest", "rotate", "m.json", "--publish")
	expect("lookup verified", "resolve", "urn:a")
}
