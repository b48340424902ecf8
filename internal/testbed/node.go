package testbed

import (
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"sync"
	"syscall"
	"testing"

	"hamds/internal/rig"
)

// Node is one server. The embedded Process is its latest daemon.
type Node struct {
	*Process
	Name                 string
	Address, HTTPAddress string
	// Dir holds the node's own copy of the config, and its data_dir.
	Dir string
	// Env is added to the environment of daemons yet to start.
	Env []string
	// Host and View are nil unless Options asks for them.
	Host *Host
	View *View
	// Witness and Unlisted shape the next WriteConfig, which leaves an unlisted
	// node out.
	Witness, Unlisted bool

	t       testing.TB
	cluster *Cluster
	program string

	// power covers these, and each change of Process.
	power   sync.Mutex
	off     bool
	volumes []*Volume
}

func (c *Cluster) newNode(number byte) *Node {
	c.t.Helper()
	n := &Node{Name: fmt.Sprint("mds", number), t: c.t, cluster: c, program: c.program("mdsd")}
	n.Witness = int(number) > c.Options.Nodes
	addr := c.subnet.addr(number)
	if c.Network != nil {
		n.Host = c.Network.AddHost(n.Name, number)
		addr = n.Host.Addr
	}
	n.Address, n.HTTPAddress = netip.AddrPortFrom(addr, nodePort).String(), netip.AddrPortFrom(addr, httpPort).String()
	n.Dir = filepath.Join(c.Dir, n.Name)
	rig.Must(c.t, os.Mkdir(n.Dir, 0o700))
	rig.Must(c.t, os.Mkdir(n.RunDir(), 0o700))
	n.Env = []string{"HA_RSCTMP=" + n.RunDir()}
	rig.Must(c.t, os.Symlink(filepath.Join(c.Dir, credentialsDir), filepath.Join(n.Dir, credentialsDir)))
	if c.Options.SteppableClock {
		n.useSteppableClock()
	}
	return n
}

func (n *Node) serialPath() string { return filepath.Join(n.Dir, "serial") }

// ConfigPath returns where the node's copy of the config is.
func (n *Node) ConfigPath() string { return filepath.Join(n.Dir, configFile) }

// WriteConfig replaces the node's copy of the config, and no other.
func (n *Node) WriteConfig(text string) {
	n.t.Helper()
	rig.Must(n.t, os.WriteFile(n.ConfigPath(), []byte(text), 0o600))
}

// Running reports whether the node has a daemon, frozen or not.
func (n *Node) Running() bool { return n.Process != nil && n.Process.Running() }

// Launch boots the node if it is off, starts a daemon, and waits for nothing.
func (n *Node) Launch() {
	n.t.Helper()
	if n.Running() {
		n.t.Fatalf("%s is running already", n.Name)
	}
	n.Boot()
	n.power.Lock()
	defer n.power.Unlock()
	n.Process = n.cluster.Spawn(n.Name, n.Host, n.Env, n.program, "--config", n.ConfigPath(), "--node", n.Name)
}

// Start starts a daemon and waits until it answers.
func (n *Node) Start() {
	n.t.Helper()
	n.Launch()
	n.waitAnswering()
}

func (n *Node) waitAnswering() {
	n.t.Helper()
	n.cluster.Eventually(n.Name+" answers", func() bool {
		if !n.Running() {
			n.t.Fatalf("%s ended as it started", n.Name)
		}
		_, err := n.cluster.Admin.Node(n.cluster.Context(), n.Name)
		return err == nil
	})
}

// Terminate sends SIGTERM and waits for a clean exit.
func (n *Node) Terminate() {
	n.t.Helper()
	n.Signal(syscall.SIGTERM)
	if code := n.Wait(); code != 0 {
		n.t.Fatalf("%s exited with %d after SIGTERM", n.Name, code)
	}
}

// Reload sends SIGHUP.
func (n *Node) Reload() {
	n.t.Helper()
	n.Signal(syscall.SIGHUP)
}
