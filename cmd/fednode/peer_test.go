package main

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/fednode/fednode/internal/edkey"
	"github.com/fednode/fednode/internal/testdoc"
	"github.com/fednode/fednode/internal/wire"
)

func TestPullingFromAStigmemNode(t *testing.T) {
	t.Parallel()
	key, named := testdoc.NewKey("stigmem"), newManifest("urn:s:named")
	stigmem := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		switch {
		case r.URL.Path == wire.PathNode:
			fmt.Fprintf(w, `{"node_id":"stigmem:node:1","federation_pubkey":%q}`, key.Text())
		case r.Header.Get("Authorization") != "Bearer an-api-key":
			http.Error(w, `{"detail":"an API key is required"}`, http.StatusUnauthorized)
		case r.URL.Path == wire.PathPeers:
			w.Write([]byte(`{"status":"active"}`))
		case r.URL.Path == wire.PathManifest+"urn:s:named":
			w.Write(named.Bytes())
		default:
			http.NotFound(w, r)
		}
	}))
	defer stigmem.Close()
	p, token := serve(t, t.TempDir(), ""), filepath.Join(t.TempDir(), "key")
	must(0, os.WriteFile(token, []byte("\ufeffan-api-key\r\n"), 0o600))

	p.expect(t, "is active",
		"peer", "add", stigmem.URL, "--fingerprint", edkey.Fingerprint(key.Public()), "--allow", "urn:s", "--peer-token-file", token)
	p.expect(t, "unlogged", "peer", "list")
	p.expect(t, "may need --peer-token-file", "peer", "pull", "stigmem:node:1", "urn:s:named")
	p.expect(t, "the API key from the Stigmem node's operator",
		"peer", "pull", "stigmem:node:1", "urn:s:named", "--peer-token-file", os.DevNull)
	// One that is missing does not stop the next.
	out := p.expect(t, "urn:s:named: key "+named.Key().ID,
		"peer", "pull", "stigmem:node:1", "urn:s:none", "urn:s:named", "--peer-token-file", token)
	if !strings.Contains(out, "fednode: urn:s:none: ") {
		t.Errorf("the failure is not named in:\n%s", out)
	}
	p.expect(t, "via          stigmem:node:1", "resolve", "urn:s:named")
}
