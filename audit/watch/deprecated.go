package watch

import "slices"

// withReaders returns a copy of nodes in which the deprecated Client fields have become Readers.
func withReaders(nodes []Node) []Node {
	nodes = slices.Clone(nodes)
	for i, n := range nodes {
		if n.Reader == nil && n.Client != nil {
			nodes[i].Reader = n.Client.Client
		}
	}
	return nodes
}
