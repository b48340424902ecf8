// Package testbed runs clusters of real mdsd processes for tests and benchmarks,
// and does to them what happens to real ones.
//
// Its traffic stays on loopback or in network namespaces of its own making.
// Clusters never collide, in one process or several, and nothing of them
// outlives the test binary, even one that is killed. Its methods end the test on
// any error, so call them from the test's goroutine.
package testbed

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"

	"hamds/internal/admin"
	"hamds/internal/cable"
	"hamds/internal/config"
	"hamds/internal/rig"
)

const (
	configFile     = "mdsd.yaml"
	credentialsDir = "pki"
	logsDir        = "logs"
	viewsDir       = "views"

	// reportLines is how much of each node's log a failed test shows.
	reportLines = 80
)

// Cluster is a config, its credentials and devices, and its nodes.
type Cluster struct {
	// Options has its defaults filled in. After a change, call WriteConfig.
	Options Options
	// Dir holds the operator's copy of the config, and the devices.
	Dir    string
	Config *config.Config
	Nodes  []*Node
	// Admin reaches each node from that node's own host, whatever the state of
	// the network. Ctl sees what an operator would.
	Admin *admin.Client
	// Network and Cable are nil unless Options asks for them.
	Network *Network
	Cable   *cable.Cable

	t       testing.TB
	ctx     context.Context
	subnet  subnet
	relays  sync.WaitGroup
	unmount func() error

	mu        sync.Mutex
	processes []*Process
	spares    uint16
}

// Start returns a running cluster in which all is well.
func Start(t testing.TB, opts Options) *Cluster {
	t.Helper()
	c := New(t, opts)
	c.StartAll()
	c.WaitHealthy()
	return c
}

// New returns a cluster that is initialised, with no daemon running.
func New(t testing.TB, opts Options) *Cluster {
	t.Helper()
	c := Plan(t, opts)
	c.MustCtl("init")
	c.attachDisks()
	c.connectAdmin()
	// Cleanups run last first, and the devices must outlast the daemons.
	t.Cleanup(c.stop)
	return c
}

// Plan returns a cluster that has its config and hosts, but has not been through
// `hamonctl init`.
func Plan(t testing.TB, opts Options) *Cluster {
	t.Helper()
	opts.Disk.need(t)
	c := &Cluster{Options: opts.withDefaults(), t: t, subnet: claimSubnet(t)}
	if opts.Namespaces {
		c.Network = NewNetwork(t)
	}
	root, err := scratch()
	rig.Must(t, err)
	c.Dir, err = os.MkdirTemp(root, "cluster-")
	rig.Must(t, err)
	rig.Must(t, os.Mkdir(filepath.Join(c.Dir, logsDir), 0o700))

	ctx, cancel := context.WithCancel(context.Background())
	c.ctx = ctx
	t.Cleanup(func() {
		c.stop()
		cancel()
		c.relays.Wait()
		rig.Must(t, os.RemoveAll(c.Dir))
	})
	for i := range c.Options.Nodes + c.Options.Witnesses {
		c.Nodes = append(c.Nodes, c.newNode(byte(i+1)))
	}
	if opts.Serial {
		c.Cable, err = cable.New(c.Nodes[0].serialPath(), c.Nodes[1].serialPath())
		rig.Must(t, err)
		t.Cleanup(func() { rig.Must(t, c.Cable.Close()) })
	}
	c.WriteConfig()
	return c
}

// WriteConfig gives ConfigText to the operator and to every node. Running
// daemons see it at their next reload.
func (c *Cluster) WriteConfig() {
	c.t.Helper()
	text, path := c.ConfigText(), filepath.Join(c.Dir, configFile)
	rig.Must(c.t, os.WriteFile(path, []byte(text), 0o600))
	var err error
	c.Config, err = config.Load(path)
	rig.Must(c.t, err)
	for _, n := range c.Nodes {
		n.WriteConfig(text)
	}
	if c.Admin != nil {
		c.connectAdmin()
	}
}

func (c *Cluster) connectAdmin() {
	c.t.Helper()
	cfg := *c.Config
	cfg.Nodes = slices.Clone(cfg.Nodes)
	for i, listed := range cfg.Nodes {
		n := c.Node(listed.Name)
		cfg.Nodes[i].Address = c.Reach(n.Host, n.Address)
	}
	var err error
	c.Admin, err = admin.NewClient(&cfg)
	rig.Must(c.t, err)
	c.t.Cleanup(c.Admin.Close)
}

// StartAll starts the listed nodes that are not running, together, and waits until
// each answers.
func (c *Cluster) StartAll() {
	c.t.Helper()
	for _, n := range c.Nodes {
		if !n.Running() && !n.Unlisted {
			n.Launch()
		}
	}
	for _, n := range c.Nodes {
		if !n.Unlisted {
			n.waitAnswering()
		}
	}
}

// KillAll kills the running nodes at one instant: none sees another go.
func (c *Cluster) KillAll() {
	c.t.Helper()
	running := slices.DeleteFunc(slices.Clone(c.Nodes), func(n *Node) bool { return !n.Running() })
	for _, n := range running {
		n.Freeze()
	}
	for _, n := range running {
		n.Kill()
	}
}

// Node returns the node of that name.
func (c *Cluster) Node(name string) *Node {
	c.t.Helper()
	i := slices.IndexFunc(c.Nodes, func(n *Node) bool { return n.Name == name })
	if i < 0 {
		c.t.Fatalf("there is no node %q", name)
	}
	return c.Nodes[i]
}

// Target returns a target's config. Here and wherever a target is named, the
// empty name stands for the only one.
func (c *Cluster) Target(name string) config.Target {
	c.t.Helper()
	target, err := c.Config.ChooseTarget(name)
	rig.Must(c.t, err)
	return target
}

// stop may be called again.
func (c *Cluster) stop() {
	c.mu.Lock()
	processes, unmount := c.processes, c.unmount
	c.processes, c.unmount = nil, nil
	c.mu.Unlock()

	// The logs are taken first, so that they end where the test did.
	logs := map[string]string{}
	for _, p := range processes {
		if log := p.Stderr(); log != "" {
			logs[p.label] += fmt.Sprintf("-- process %d\n%s", p.PID(), log)
		}
	}
	for _, p := range processes {
		if err := p.end(); err != nil {
			c.t.Error(err)
		}
	}
	for _, n := range c.Nodes {
		if err := n.shutDown(); err != nil {
			c.t.Error(err)
		}
	}
	if unmount != nil {
		if err := unmount(); err != nil {
			c.t.Error(err)
		}
	}
	for _, p := range processes {
		if log, unshown := logs[p.label]; unshown && c.t.Failed() {
			lines := strings.SplitAfter(log, "\n")
			c.t.Logf("the end of %s's log:\n%s", p.label, strings.Join(lines[max(0, len(lines)-reportLines):], ""))
			delete(logs, p.label)
		}
	}
}
