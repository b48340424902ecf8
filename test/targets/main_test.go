// Package targets tests clusters of many targets, and the operator's work on Raft
// journals, on real daemons.
//
// The tests say where each target must be, so their verdicts take as long as
// those of testbed.Steady, or longer.
package targets

import (
	"cmp"
	"encoding/json"
	"flag"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"hamds/internal/admin"
	"hamds/internal/rig"
	"hamds/internal/testbed"
)

// only names the target of a cluster that has one.
const only = ""

// TestMain runs more tests at once than there may be cores, as most of them wait.
func TestMain(m *testing.M) {
	if err := flag.Set("test.parallel", "4"); err != nil {
		panic(err)
	}
	os.Exit(m.Run())
}

func onDisk(nodes ...string) testbed.Target { return testbed.Target{Nodes: nodes} }

func onRaft(nodes ...string) testbed.Target {
	return testbed.Target{Nodes: nodes, Journal: testbed.Raft}
}

// plan keeps a busy machine from passing for a dead node or a hung journal.
func plan(t *testing.T, opts testbed.Options) *testbed.Cluster {
	t.Helper()
	opts.Heartbeat, opts.JournalTimeout = cmp.Or(opts.Heartbeat, testbed.Steady), cmp.Or(opts.JournalTimeout, rig.Patience)
	return testbed.New(t, opts)
}

// start returns a cluster in which each target is on the first node of its list.
func start(t *testing.T, opts testbed.Options) *testbed.Cluster {
	t.Helper()
	c := plan(t, opts)
	c.StartAll()
	goHome(t, c)
	return c
}

// goHome is needed because at a start, a node that is slow loses its place.
func goHome(t *testing.T, c *testbed.Cluster) {
	t.Helper()
	for _, target := range c.Config.Targets {
		home := target.Nodes[0]
		c.WaitTarget(target.Name, home+" could serve "+target.Name, func(s admin.ClusterTarget) bool {
			standby, _ := s.Standby(home)
			return s.Active == home || s.Active != "" && standby.Ready
		})
		_, err := c.Admin.Patient().Switchover(c.Context(), target.Name, home)
		rig.Must(t, err)
	}
	c.WaitHealthy()
}

// placement returns the active of each target, once all have one that runs.
func placement(c *testbed.Cluster) (actives []string) {
	c.Eventually("every target is served", func() bool {
		actives = nil
		for _, target := range c.Status().Targets {
			actives = append(actives, target.Active)
		}
		return !slices.Contains(actives, "")
	})
	return actives
}

func wantPlacement(t *testing.T, c *testbed.Cluster, want string) {
	t.Helper()
	if got := strings.Join(placement(c), " "); got != want {
		t.Fatalf("the targets are on %s, want %s", got, want)
	}
}

func hasAll(text string, parts ...string) bool {
	return !slices.ContainsFunc(parts, func(part string) bool { return !strings.Contains(text, part) })
}

// expect checks an exit code, and that stdout and stderr together hold each part.
func expect(t *testing.T, r testbed.Result, code int, parts ...string) {
	t.Helper()
	if r.Code != code || !hasAll(r.Stdout+r.Stderr, parts...) {
		t.Fatalf("exit %d, want %d and %q\nstdout: %s\nstderr: %s", r.Code, code, parts, r.Stdout, r.Stderr)
	}
}

func decode[T any](t *testing.T, text string) (value T) {
	t.Helper()
	if err := json.Unmarshal([]byte(text), &value); err != nil || strings.Contains(text, "null") {
		t.Fatalf("bad JSON (%v): %s", err, text)
	}
	return value
}

// ctlOn runs hamonctl as it would be run on a node's own host.
func ctlOn(c *testbed.Cluster, n *testbed.Node, args ...string) testbed.Result {
	return c.Ctl(append(args, "--config", n.ConfigPath(), "--node", n.Name)...)
}

// waitProblem waits until one of the status's problems has all the parts.
func waitProblem(c *testbed.Cluster, parts ...string) {
	c.Eventually("the status has a problem with "+strings.Join(parts, " and "), func() bool {
		return slices.ContainsFunc(c.Status().Problems, func(problem string) bool { return hasAll(problem, parts...) })
	})
}

// waitOutage waits until the first problem of a cluster that is down has all the parts.
func waitOutage(c *testbed.Cluster, parts ...string) {
	c.Eventually("the status gives the outage's cause as "+strings.Join(parts, " and "), func() bool {
		s := c.Status()
		return s.Health == admin.HealthDown && hasAll(s.Problems[0], parts...)
	})
}

// reload gives the running nodes the config as it now is, and waits until they have it.
func reload(c *testbed.Cluster) {
	c.WriteConfig()
	for _, n := range c.Nodes {
		if n.Running() && !n.Unlisted {
			before := len(n.Events(admin.EventReloaded))
			n.Reload()
			c.Eventually(n.Name+" has reloaded", func() bool { return len(n.Events(admin.EventReloaded)) > before })
		}
	}
}

// unmoved returns a check that the node is active, in the epoch that it has now.
func unmoved(active *testbed.Node, target string) func() bool {
	epoch := active.Target(target).Epoch
	return func() bool {
		now := active.Target(target)
		return now.Role == "active" && now.Epoch == epoch
	}
}

// aWhile is several beats: ample for a move that needs no further verdict.
const aWhile = 1500 * time.Millisecond
