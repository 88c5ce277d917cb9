package main

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"golang.org/x/crypto/ssh"
	"golang.org/x/crypto/ssh/agent"

	"github.com/fednode/fednode/internal/datadir"
	"github.com/fednode/fednode/internal/keyfile"
)

// torchwood is where "make test" builds litewitness and witnessctl.
const torchwood = "../../bin/torchwood-v0.6.1/"

// A litewitness is a running witness that shares no code with fednode or Tessera.
type litewitness struct{ db, url, vkey string }

func startLitewitness(t *testing.T) litewitness {
	if _, err := os.Stat(torchwood + "litewitness"); errors.Is(err, os.ErrNotExist) {
		t.Skip("litewitness has not been built; make test builds it")
	}
	// Its key lives in an SSH agent, whose socket needs a short path.
	dir, key, keys := must(os.MkdirTemp("", "witness")), keyfile.Generate(), agent.NewKeyring()
	t.Cleanup(func() { _ = os.RemoveAll(dir) })
	must(0, keys.Add(agent.AddedKey{PrivateKey: key}))
	socket := must(new(net.ListenConfig).Listen(t.Context(), "unix", filepath.Join(dir, "agent")))
	t.Cleanup(func() { socket.Close() })
	go func() {
		for conn, err := socket.Accept(); err == nil; conn, err = socket.Accept() {
			go agent.ServeAgent(keys, conn) //nolint:errcheck // it ends with the witness
		}
	}()

	// It cannot report a port that it chose, so it is given one that was free.
	for range 5 {
		free := must(new(net.ListenConfig).Listen(t.Context(), "tcp", "127.0.0.1:0"))
		free.Close()
		w := litewitness{db: filepath.Join(dir, "db"), url: "http://" + free.Addr().String()}
		cmd := exec.CommandContext(t.Context(), torchwood+"litewitness", "-name", "witness.example", "-db", w.db, "-listen", free.Addr().String(),
			"-ssh-agent", socket.Addr().String(), "-key", ssh.FingerprintSHA256(must(ssh.NewPublicKey(key.Public()))))
		w.vkey = runUntilListening(t, cmd, free.Addr().String())
		if w.vkey != "" {
			return w
		}
	}
	t.Fatal("litewitness did not start")
	return litewitness{}
}

// runUntilListening returns the key that litewitness prints, or "" if it exits.
func runUntilListening(t *testing.T, cmd *exec.Cmd, address string) (vkey string) {
	stderr, exited := must(cmd.StderrPipe()), make(chan struct{})
	must(0, cmd.Start())
	t.Cleanup(func() { <-exited; _ = cmd.Wait() })
	for lines := bufio.NewScanner(stderr); vkey == "" && lines.Scan(); {
		vkey = regexp.MustCompile(`witness\.example\+[^\s"]+`).FindString(lines.Text())
	}
	go func() { _, _ = io.Copy(io.Discard, stderr); close(exited) }()
	for {
		select {
		case <-exited:
			return ""
		case <-time.After(10 * time.Millisecond):
		}
		if conn, err := new(net.Dialer).DialContext(t.Context(), "tcp", address); err == nil {
			conn.Close()
			return vkey
		}
	}
}

func (w litewitness) control(t *testing.T, verb string, args ...string) string {
	out, err := exec.CommandContext(t.Context(), torchwood+"witnessctl", append([]string{verb, "-db", w.db}, args...)...).CombinedOutput()
	if err != nil {
		t.Fatalf("%s: %v", out, err)
	}
	return string(out)
}

func TestAnOutsideWitnessCosignsEveryWrite(t *testing.T) {
	t.Parallel()
	w, dir, files := startLitewitness(t), t.TempDir(), t.TempDir()
	policy := filepath.Join(files, "policy")
	must(0, os.WriteFile(policy, fmt.Appendf(nil, "witness w %s %s\nquorum w\n", w.vkey, w.url), 0o600))

	// A first start cannot succeed, and says what the witness must be told.
	first := &process{dir: dir}
	vkey := regexp.MustCompile(`node\.example/log\+\S+`).FindString(
		first.expect(t, "the witnesses must know the log key",
			"serve", "--listen", "127.0.0.1:0", "--url", "https://node.example", "--witness-policy", policy))
	w.control(t, "add-log", "-origin", "node.example/log")
	w.control(t, "add-key", "-origin", "node.example/log", "-key", vkey)
	publish := func(p *process, want, name string) {
		t.Helper()
		file := filepath.Join(files, name)
		must(0, os.WriteFile(file, newManifest("urn:"+name).Bytes(), 0o600))
		p.expect(t, want, "publish", file, "--save-proof")
	}
	p := serve(t, dir, "", "--witness-policy", policy)
	publish(p, "proof verified", "a")
	verify := exec.CommandContext(t.Context(), "fednode", "verify", "a", "--proof", "a.tlog-proof", "--vkey", vkey, "--witness", w.vkey)
	verify.Dir, verify.Env = files, cleanEnv()
	if out, err := verify.CombinedOutput(); err != nil || !strings.Contains(string(out), "cosigned by witness.example") {
		t.Errorf("the proof of a write: %s, %v", out, err)
	}

	// What was logged without the policy is cosigned when it is back, with no new write.
	p.stop()
	p = serve(t, dir, "")
	publish(p, "proof verified", "b")
	p.stop()
	p = serve(t, dir, "", "--witness-policy", policy)
	p.await(t, "cosigned     by witness.example", "resolve", "urn:b", "--witness", w.vkey)
	if logs := w.control(t, "list-logs"); !strings.Contains(logs, `"size":6`) || must(datadir.Dir(dir).Contact()).VKey != vkey {
		t.Errorf("the witness has %s", logs)
	}

	// Without its quorum the log takes no write, and goes on when that is back.
	w.control(t, "del-key", "-origin", "node.example/log", "-key", vkey)
	publish(p, "cosigned by the policy's witnesses", "c")
	p.expect(t, "not_found", "resolve", "urn:c")
	p.expect(t, "proof verified", "resolve", "urn:a", "--witness", w.vkey)
	w.control(t, "add-key", "-origin", "node.example/log", "-key", vkey)
	p.await(t, "cosigned     by witness.example", "resolve", "urn:c", "--witness", w.vkey)

	// The witness lets the node tell a complete restored folder from an incomplete one.
	stale, whole := &process{dir: t.TempDir()}, &process{dir: t.TempDir()}
	p.expect(t, "saved", "backup", filepath.Join(files, "stale"))
	publish(p, "proof verified", "d")
	p.expect(t, "saved", "backup", filepath.Join(files, "whole"))
	p.stop()
	stale.expect(t, "quarantine", "restore", filepath.Join(files, "stale"))
	stale.expect(t, w.url+" has it at size 10, and the journal has 8", "serve", "--listen", "127.0.0.1:0", "--witness-policy", policy)
	whole.expect(t, "quarantine", "restore", filepath.Join(files, "whole"))
	publish(serve(t, whole.dir, "", "--witness-policy", policy), "proof verified", "e")
}
