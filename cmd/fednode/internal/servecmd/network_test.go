package servecmd

import "testing"

func TestPlainHTTPBeyondLoopbackNeedsItsFlag(t *testing.T) {
	for listen, exposed := range map[string]bool{
		"127.0.0.1:8470": false, "[::1]:8470": false, "localhost:8470": false,
		":8470": true, "0.0.0.0:8470": true, "[::]:8470": true, "192.0.2.1:8470": true, "node.example:8470": true,
	} {
		if err := new(networkOptions).check(listen); (err != nil) != exposed {
			t.Errorf("%s: got %v", listen, err)
		}
		for _, o := range []networkOptions{{insecureHTTP: true}, {cert: "cert.pem", key: "key.pem"}} {
			if err := o.check(listen); err != nil {
				t.Errorf("%s with %+v: %v", listen, o, err)
			}
		}
	}
}
