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

# As one process of a cluster. With a password here, let only the user fednode read this file.
# mysql: fednode:PASSWORD@tcp(db.internal:3306)/fednode?tls=true
# s3: s3://logs/fednode
# keys: /etc/fednode/keys
