package testbed

import (
	"context"
	"io"
	"net"
	"net/http"
	"strings"

	"hamds/client"
	"hamds/internal/rig"
)

// Result is what came of a command.
type Result struct {
	Stdout, Stderr string
	Code           int
}

// ClientHost returns where clients run, which on loopback is nil.
func (c *Cluster) ClientHost() *Host {
	if c.Network == nil {
		return nil
	}
	return c.Network.Client
}

// StartCtl starts hamonctl on the client host, with the operator's config.
func (c *Cluster) StartCtl(args ...string) *Process {
	c.t.Helper()
	return c.Spawn("hamonctl", c.ClientHost(), []string{"MDSD_CONFIG=" + c.Config.Path}, c.program("hamonctl"), args...)
}

// Ctl runs hamonctl to its end.
func (c *Cluster) Ctl(args ...string) Result {
	c.t.Helper()
	p := c.StartCtl(args...)
	code := p.Wait()
	return Result{p.Stdout(), p.Stderr(), code}
}

// MustCtl returns the output of a hamonctl command that has to succeed.
func (c *Cluster) MustCtl(args ...string) string {
	c.t.Helper()
	r := c.Ctl(args...)
	if r.Code != 0 {
		c.t.Fatalf("hamonctl %s exited with %d\n%s%s", strings.Join(args, " "), r.Code, r.Stdout, r.Stderr)
	}
	return r.Stdout
}

// ClientConfig returns the config of a client on the given host.
func (c *Cluster) ClientConfig(from *Host, target string) client.Config {
	c.t.Helper()
	t := c.Target(target)
	cfg := client.Config{Target: t.Name, Credentials: c.Config.Credentials}
	for _, name := range t.Nodes {
		cfg.Addresses = append(cfg.Addresses, c.Reach(from, c.Node(name).Address))
	}
	return cfg
}

// Client returns a client on the client host, which the test's end closes.
func (c *Cluster) Client(target string) *client.Client {
	c.t.Helper()
	cl, err := client.New(c.ClientConfig(c.ClientHost(), target))
	rig.Must(c.t, err)
	// Close fails if the test has left no node active, which is its right.
	c.t.Cleanup(func() { _ = cl.Close() })
	return cl
}

// Get returns the status code and body of a path on the node's HTTP port.
func (n *Node) Get(path string) (int, string) {
	n.t.Helper()
	transport := &http.Transport{
		DisableKeepAlives: true,
		DialContext: func(ctx context.Context, network, address string) (net.Conn, error) {
			return n.Host.Dial(ctx, network, address)
		},
	}
	req, err := http.NewRequestWithContext(n.cluster.Context(), http.MethodGet, "http://"+n.HTTPAddress+path, nil)
	rig.Must(n.t, err)
	resp, err := transport.RoundTrip(req)
	rig.Must(n.t, err)
	defer resp.Body.Close()
	body, err := io.ReadAll(resp.Body)
	rig.Must(n.t, err)
	return resp.StatusCode, string(body)
}
