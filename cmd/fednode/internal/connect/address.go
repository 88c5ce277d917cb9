package connect

import (
	"cmp"
	"net"
	"net/url"
)

// IsExposed reports whether a request to nodeURL would cross a network unencrypted.
func IsExposed(nodeURL string) bool {
	u, err := url.Parse(nodeURL)
	return err == nil && u.Scheme == "http" && u.Hostname() != "localhost" && !net.ParseIP(u.Hostname()).IsLoopback()
}

// ListenURLs returns two URLs for a listener. Public has the host as given in listen, with the port
// that was bound. Local is the URL at which this machine reaches the listener.
func ListenURLs(scheme, listen string, bound net.Addr) (public, local string) {
	host, _, _ := net.SplitHostPort(listen)
	localHost, port, _ := net.SplitHostPort(bound.String())
	if net.ParseIP(localHost).IsUnspecified() {
		localHost = "127.0.0.1"
	}
	return scheme + "://" + net.JoinHostPort(cmp.Or(host, localHost), port), scheme + "://" + net.JoinHostPort(localHost, port)
}
