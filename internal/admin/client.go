package admin

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"syscall"
	"time"

	"hamds/internal/config"
	"hamds/internal/pki"
	"hamds/internal/terminal"
	"hamds/internal/wire"
)

const (
	// connectWait bounds a dial and a handshake, which outlive the request that
	// began them.
	connectWait = 5 * time.Second
	// requestWait bounds one request. The longest is a switchover, which may
	// have to wait for resources to stop.
	requestWait    = 10 * time.Minute
	idleWait       = 20 * time.Second
	maxAnswerBytes = 16 << 20
)

// Client reaches every node of a cluster as an operator. It is safe for
// concurrent use.
type Client struct {
	cfg   *config.Config
	nodes map[string]*http.Client
	// wait is how long a silent node can hold up a status.
	wait time.Duration
}

// NewClient loads the operator's identity. It connects only when it is used.
func NewClient(cfg *config.Config) (*Client, error) {
	identity, err := pki.Load(cfg.Credentials, pki.RoleOperator, "")
	if err != nil {
		return nil, err
	}
	if name := identity.Cluster().Name; name != cfg.Cluster {
		return nil, fmt.Errorf("%s holds the credentials of cluster %q, not %q; correct the credentials key in %s",
			cfg.Credentials, name, cfg.Cluster, cfg.Path)
	}
	c := &Client{cfg: cfg, nodes: map[string]*http.Client{}, wait: statusWait}
	for _, node := range cfg.Nodes {
		dialer := net.Dialer{Timeout: connectWait}
		c.nodes[node.Name] = &http.Client{
			Timeout:       requestWait,
			CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
			Transport: &http.Transport{
				// An address with an IPv6 zone would not survive a URL.
				DialContext: func(ctx context.Context, network, _ string) (net.Conn, error) {
					return dialer.DialContext(ctx, network, node.Address)
				},
				TLSClientConfig:        identity.ClientConfig(node.Name, wire.AdminProtocol),
				TLSHandshakeTimeout:    connectWait,
				IdleConnTimeout:        idleWait,
				MaxResponseHeaderBytes: 64 << 10,
			},
		}
	}
	return c, nil
}

// Patient returns a client that waits longer for each node's status. It is for
// plans, which a node that is only busy would otherwise change.
func (c *Client) Patient() *Client { return &Client{c.cfg, c.nodes, connectWait} }

// Close drops the connections that are not in use.
func (c *Client) Close() {
	for _, node := range c.nodes {
		node.CloseIdleConnections()
	}
}

// Node asks one node what it knows.
func (c *Client) Node(ctx context.Context, name string) (NodeStatus, error) {
	return call[NodeStatus](ctx, c, name, http.MethodGet, "/v1/status", nil)
}

// NodeEvents returns the events that one node remembers, oldest first.
func (c *Client) NodeEvents(ctx context.Context, name string) ([]Event, error) {
	return call[[]Event](ctx, c, name, http.MethodGet, "/v1/events", nil)
}

func (c *Client) post(ctx context.Context, node, target, action string, body []byte) error {
	_, err := call[Outcome](ctx, c, node, http.MethodPost, "/v1/targets/"+url.PathEscape(target)+"/"+action, body)
	if _, refused := errors.AsType[refusedError](err); err != nil && !refused {
		err = fmt.Errorf("%s did not answer the %s request: %w; `hamonctl status` shows whether it took effect", node, action, err)
	}
	return err
}

// refusedError is a node's own account of why it did not do as asked.
type refusedError string

func (e refusedError) Error() string { return string(e) }

func call[T NodeStatus | []Event | Outcome | Account](ctx context.Context, c *Client, node, method, path string, body []byte) (T, error) {
	var answer T
	client, ok := c.nodes[node]
	if !ok {
		return answer, fmt.Errorf("%s has no node %q", c.cfg.Path, node)
	}
	req, err := http.NewRequestWithContext(ctx, method, "https://"+node+path, bytes.NewReader(body))
	if err != nil {
		return answer, err
	}
	req.Header.Set("Content-Type", "application/json")
	resp, err := client.Do(req)
	if err != nil {
		return answer, bareCause(err)
	}
	defer resp.Body.Close()
	raw, err := io.ReadAll(io.LimitReader(resp.Body, maxAnswerBytes+1))
	switch {
	case err != nil:
		return answer, bareCause(err)
	case len(raw) > maxAnswerBytes:
		return answer, fmt.Errorf("the answer is larger than the limit of %d MiB", maxAnswerBytes>>20)
	case resp.StatusCode != http.StatusOK:
		var problem Problem
		if json.Unmarshal(raw, &problem) != nil || problem.Error == "" {
			problem.Error = fmt.Sprintf("%s answers %s to %s; check that mdsd and hamonctl are the same version", node, resp.Status, path)
		}
		return answer, refusedError(terminal.Safe(problem.Error))
	}
	if err := json.Unmarshal(raw, &answer); err != nil {
		return answer, fmt.Errorf("the answer cannot be read: %w", err)
	}
	return answer, nil
}

// bareCause drops the URL, which no operator typed, and the local port, which
// would make one lasting fault look like a new one at each poll.
func bareCause(err error) error {
	if errno, ok := errors.AsType[syscall.Errno](err); ok {
		return errno
	}
	if wrapped, ok := errors.AsType[*url.Error](err); ok {
		return wrapped.Err
	}
	return err
}
