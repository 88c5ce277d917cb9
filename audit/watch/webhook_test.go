package watch_test

import (
	"crypto/hmac"
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/fednode/fednode/audit/watch"
	"github.com/fednode/fednode/internal/testdoc"
	"github.com/fednode/fednode/internal/testnode"
)

// hooked returns a node, and a watch of urn:a that posts to handler.
func hooked(t *testing.T, handler http.HandlerFunc) (*testnode.Node, *watcher) {
	t.Parallel()
	hook := httptest.NewServer(handler)
	t.Cleanup(hook.Close)
	n := testnode.Start(t)
	w := newWatcher(t, "urn:a", n.URL)
	w.Webhook, w.FromStart = hook.URL+"/secret", true
	return n, w
}

// refusing returns a webhook that gives status to new_key alerts, and passes on those it accepts.
func refusing(status *atomic.Int32, accepted chan<- watch.Alert) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		var alert watch.Alert
		must(0, json.NewDecoder(r.Body).Decode(&alert))
		if code := int(status.Load()); code != 0 && alert.Kind == watch.NewKey {
			http.Error(w, "no such hook: "+r.RequestURI, code)
			return
		}
		accepted <- alert
	}
}

func TestARefusedAlertIsSetAsideAndOfferedAgain(t *testing.T) {
	var status atomic.Int32
	accepted := make(chan watch.Alert, 10)
	n, w := hooked(t, refusing(&status, accepted))
	var warnings []string
	w.Warn = func(err error) { warnings = append(warnings, err.Error()) }
	n.Publish(testdoc.Manifest("urn:a", a), testdoc.Version("urn:a", a, 1, "urn:x"))

	status.Store(http.StatusBadRequest)
	alerts, err := w.once()
	if got := fmt.Sprint(err); !strings.Contains(got, "400, so the new_key alert "+alerts[0].ID+" is set aside") ||
		strings.Contains(got, "secret") {
		t.Fatalf("got %v", err)
	}
	next(t, accepted, watch.EntitiesChanged)
	w.expect("")
	if len(warnings) != 1 || !strings.Contains(warnings[0], alerts[0].ID+" stays set aside") {
		t.Errorf("the warnings are %q", warnings)
	}

	status.Store(0)
	w.expect("")
	if got := next(t, accepted, watch.NewKey); got.ID != alerts[0].ID || got.Truncated {
		t.Errorf("got %+v", got)
	}
	w.expect("")
	if len(accepted) != 0 {
		t.Errorf("posted again: %+v", <-accepted)
	}
}

func TestARefusedAlertIsGivenUpAfterAWeek(t *testing.T) {
	var status atomic.Int32
	status.Store(http.StatusGone)
	n, w := hooked(t, refusing(&status, nil))
	var warnings []string
	w.Warn = func(err error) { warnings = append(warnings, err.Error()) }
	n.Publish(testdoc.Manifest("urn:a", a))
	if _, err := w.once(); err == nil {
		t.Fatal("the refusal was not reported")
	}
	w.Now = func() time.Time { return testdoc.Now.Add(8 * testdoc.Day) }
	w.expect("")
	w.expect("")
	if len(warnings) != 1 || !strings.Contains(warnings[0], "gave up on the new_key alert") {
		t.Errorf("the warnings are %q", warnings)
	}
}

func TestARunningWatchGoesPastARefusedAlert(t *testing.T) {
	var status atomic.Int32
	var elapsed atomic.Int64
	status.Store(http.StatusBadRequest)
	accepted, warnings := make(chan watch.Alert, 10), make(chan error, 10)
	n, w := hooked(t, refusing(&status, accepted))
	w.Warn = func(err error) { warnings <- err }
	w.Now = func() time.Time { return testdoc.Now.Add(time.Duration(elapsed.Load())) }
	n.Publish(testdoc.Manifest("urn:a", a), testdoc.Version("urn:a", a, 1, "urn:x"))
	w.start()
	next(t, accepted, watch.EntitiesChanged)
	if err := <-warnings; !strings.Contains(err.Error(), "is set aside") {
		t.Errorf("got %v", err)
	}
	status.Store(0)
	elapsed.Store(int64(time.Hour))
	next(t, accepted, watch.NewKey)
}

func TestAPostIsAuthorizedAndSignedAndWaitsOutARateLimit(t *testing.T) {
	var requests atomic.Int32
	n, w := hooked(t, func(w http.ResponseWriter, r *http.Request) {
		mac := hmac.New(sha256.New, []byte("shared"))
		must(io.Copy(mac, r.Body))
		if r.Header.Get("Authorization") != "Basic dTpw" || r.Header.Get("X-Fednode-Signature") != fmt.Sprintf("sha256=%x", mac.Sum(nil)) {
			t.Errorf("the headers are %v", r.Header)
		}
		if requests.Add(1) == 1 {
			w.Header().Set("Retry-After", "0")
			w.WriteHeader(http.StatusTooManyRequests)
		}
	})
	w.WebhookAuthorization, w.WebhookSecret = "Basic dTpw", "shared"
	n.Publish(testdoc.Manifest("urn:a", a))
	w.expect("new_key")
	if requests.Load() != 2 {
		t.Errorf("got %d requests", requests.Load())
	}
}

func TestAFailureNamesNoPartOfTheWebhook(t *testing.T) {
	n, w := hooked(t, func(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) })
	n.Publish(testdoc.Manifest("urn:a", a))
	for url, want := range map[string]string{w.Webhook: "the connection failed", "https" + w.Webhook[4:]: "plain HTTP"} {
		w.Webhook = url
		_, err := w.once()
		if got := fmt.Sprint(err); !strings.Contains(got, want) || strings.Contains(got, "127.0.0.1") || strings.Contains(got, "secret") {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
