# Each name is that of a flag; see fednode serve --help.

data: /var/lib/fednode
listen: 127.0.0.1:8470

# Set this before the first start, which fixes the node's id and its log's name.
# url: https://node.example.org

# Behind a proxy on this machine:
# trusted-proxy: [127.0.0.1, "::1"]

# Or with TLS of its own, and listen: ":8470":
# tls-cert: /etc/fednode/chain.pem
# tls-key: /etc/fednode/key.pem
