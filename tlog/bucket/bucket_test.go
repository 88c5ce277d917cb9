package bucket

import (
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"strconv"
	"strings"
	"sync"
	"testing"
)

func TestAddresses(t *testing.T) {
	for address, want := range map[string]string{
		"s3://logs": " logs ", "s3://logs/a/b/": " logs a/b",
		"https://host:9000/logs/a": "https://host:9000 logs a", "http://host/logs": "http://host logs ",
		"": "", "logs": "", "ftp://host/logs": "", "https://host": "", "https://key:secret@host/logs": "", "s3://logs?region=x": "",
	} {
		var got string
		if b, endpoint, err := parse(address); err == nil {
			got = endpoint + " " + b.name + " " + b.prefix
		}
		if got != want {
			t.Errorf("%s: got %q, want %q", address, got, want)
		}
	}
}

// lax is a store of one object that knows one of the two conditions.
func lax(condition string) http.HandlerFunc {
	var mu sync.Mutex
	var version int
	return func(w http.ResponseWriter, r *http.Request) {
		mu.Lock()
		defer mu.Unlock()
		switch given := r.Header.Get(condition); {
		case r.Method != http.MethodPut:
		case given == "*" && version > 0, given != "*" && given != "" && given != strconv.Itoa(version):
			w.WriteHeader(http.StatusPreconditionFailed)
			_, _ = io.WriteString(w, "<Error><Code>PreconditionFailed</Code></Error>")
		default:
			version++
			w.Header().Set("ETag", strconv.Itoa(version))
		}
	}
}

func TestABucketThatIgnoresAConditionIsRefused(t *testing.T) {
	for name, value := range map[string]string{
		"ACCESS_KEY_ID": "a", "SECRET_ACCESS_KEY": "b", "PROFILE": "", "CONFIG_FILE": os.DevNull, "EC2_METADATA_DISABLED": "true",
	} {
		t.Setenv("AWS_"+name, value)
	}
	for _, known := range []string{"If-Match", "If-None-Match", "Neither"} {
		server := httptest.NewServer(lax(known))
		defer server.Close()
		if _, err := Open(t.Context(), server.URL+"/logs", ""); err == nil || !strings.Contains(err.Error(), "ignores conditional writes") {
			t.Errorf("with %s: got %v", known, err)
		}
	}
}
