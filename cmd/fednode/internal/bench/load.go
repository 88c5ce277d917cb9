package bench

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"slices"
	"strconv"
	"sync"
	"time"
)

// A conn is a minimal HTTP/1.1 client. The load generator shares the machine with the node, and
// net/http would use as much CPU as the server does.
type conn struct {
	net.Conn
	replies       *bufio.Reader
	request, body []byte
}

// patience is longer than a node waits for a write.
const patience = time.Minute

// do sends c.request and returns the body of a 200 reply. The body is valid until the next call.
func (c *conn) do() ([]byte, error) {
	if _, err := c.Write(c.request); err != nil {
		return nil, err
	}
	status, err := c.replies.ReadSlice('\n')
	ok, length := bytes.HasPrefix(status, []byte("HTTP/1.1 200 ")), -1
	for line := status; err == nil && len(line) > len("\r\n"); {
		if value, found := bytes.CutPrefix(line, []byte("Content-Length: ")); found {
			length, _ = strconv.Atoi(string(bytes.TrimSpace(value)))
		}
		line, err = c.replies.ReadSlice('\n')
	}
	if err != nil {
		return nil, err
	}
	if length < 0 {
		return nil, errors.New("a reply has no length")
	}
	c.body = slices.Grow(c.body[:0], length)[:length]
	if _, err := io.ReadFull(c.replies, c.body); err != nil || ok {
		return c.body, err
	}
	return nil, fmt.Errorf("a request was refused: %s", c.body)
}

func (c *conn) get(path []byte) ([]byte, error) {
	c.request = append(append(append(c.request[:0], "GET "...), path...), " HTTP/1.1\r\nHost: bench\r\n\r\n"...)
	return c.do()
}

func (c *conn) put(path, token string, body []byte) ([]byte, error) {
	c.request = fmt.Appendf(c.request[:0],
		"PUT %s HTTP/1.1\r\nHost: bench\r\nAuthorization: Bearer %s\r\nContent-Type: application/json\r\nContent-Length: %d\r\n\r\n%s",
		path, token, len(body), body)
	return c.do()
}

// drive opens n connections, spread over the addresses. On each it repeats step until step returns
// false. It returns the number of steps per second.
func drive(ctx context.Context, addresses []string, n int, step func(*conn) (bool, error)) (rate float64, err error) {
	ctx, fail := context.WithCancelCause(ctx)
	defer fail(nil)
	conns := make([]*conn, n)
	for i := range conns {
		raw, err := new(net.Dialer).DialContext(ctx, "tcp", addresses[i%len(addresses)])
		if err != nil {
			return 0, fmt.Errorf("connection %d: %w", i+1, err)
		}
		defer raw.Close()
		conns[i] = &conn{Conn: raw, replies: bufio.NewReader(raw)}
	}
	defer context.AfterFunc(ctx, func() {
		for _, c := range conns {
			c.Close()
		}
	})()

	var drivers sync.WaitGroup
	steps, start := make([]int, n), time.Now()
	for i, c := range conns {
		drivers.Go(func() {
			for count := 0; ; count++ {
				if count%64 == 0 {
					_ = c.SetDeadline(time.Now().Add(5 * patience)) // it fails only once c is closed
				}
				if more, err := step(c); err != nil || !more {
					steps[i] = count
					if err != nil {
						fail(err)
					}
					return
				}
			}
		})
	}
	drivers.Wait()
	for _, count := range steps {
		rate += float64(count)
	}
	return rate / time.Since(start).Seconds(), context.Cause(ctx)
}
