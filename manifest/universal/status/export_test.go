package status

// WithCache lowers the bound on a client's cache.
func WithCache(c *Client, size int) *Client {
	c.answers.limit = size
	return c
}
