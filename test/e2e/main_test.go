// Package e2e tests mdsd and hamonctl as they are run: as processes, with real
// sockets, signals and disks.
//
// A test on testbed.Brisk must pass whatever takeovers a busy machine adds. One
// that forbids a takeover, or names the active, runs on testbed.Steady.
package e2e

import (
	"errors"
	"flag"
	"os"
	"strings"
	"testing"
	"time"

	"hamds/client"
	"hamds/internal/admin"
	"hamds/internal/blockdev"
	"hamds/internal/rig"
	"hamds/internal/testbed"
)

// only names the target of a cluster that has one.
const only = ""

// TestMain runs more tests at once than there may be cores, as most of them wait.
func TestMain(m *testing.M) {
	if err := flag.Set("test.parallel", "6"); err != nil {
		panic(err)
	}
	os.Exit(m.Run())
}

func wantError(t *testing.T, what string, err, want error) {
	t.Helper()
	if !errors.Is(err, want) {
		t.Fatalf("%s: got %v, want %v", what, err, want)
	}
}

func wantText(t *testing.T, what, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			t.Errorf("%s lacks %q:\n%s", what, part, text)
		}
	}
}

func create(t *testing.T, c *testbed.Cluster, cl *client.Client, name string) client.Ino {
	t.Helper()
	attr, err := cl.Create(c.Context(), client.Root, name, 0o644)
	if err != nil {
		t.Fatalf("creating %s: %v", name, err)
	}
	return attr.Ino
}

func wantFile(t *testing.T, c *testbed.Cluster, cl *client.Client, name string, ino client.Ino) {
	t.Helper()
	if attr, err := cl.Lookup(c.Context(), client.Root, name); err != nil || attr.Ino != ino {
		t.Fatalf("%s is inode %d (%v), want %d", name, attr.Ino, err, ino)
	}
}

// unmoved returns a check that the node is active, in the epoch that it has now.
func unmoved(active *testbed.Node) func() bool {
	epoch := active.Target(only).Epoch
	return func() bool {
		now := active.Target(only)
		return now.Role == "active" && now.Epoch == epoch
	}
}

func wantUnmoved(t *testing.T, stayed func() bool) {
	t.Helper()
	if !stayed() {
		t.Fatal("the target has moved")
	}
}

// waitEvent returns the event of that kind and epoch.
func waitEvent(c *testbed.Cluster, n *testbed.Node, kind string, epoch uint64) (found admin.Event) {
	c.Eventually(n.Name+" has a "+kind+" event", func() bool {
		for _, found = range n.Events(kind) {
			if found.Epoch == epoch {
				return true
			}
		}
		return false
	})
	return found
}

// waitProblem waits until one of the status's problems has all the parts.
func waitProblem(c *testbed.Cluster, parts ...string) {
	c.Eventually("the status has a problem with "+strings.Join(parts, " and "), func() bool {
	problems:
		for _, problem := range c.Status().Problems {
			for _, part := range parts {
				if !strings.Contains(problem, part) {
					continue problems
				}
			}
			return true
		}
		return false
	})
}

// readLanes returns an image of the device in which all but the lanes is zeros.
func readLanes(t *testing.T, c *testbed.Cluster) []byte {
	t.Helper()
	device, err := blockdev.Open(c.DevicePath(only))
	rig.Must(t, err)
	defer device.Close()
	image := blockdev.Buffer(int(device.Size()))
	for _, lane := range c.Region(only).Lanes {
		rig.Must(t, device.ReadAt(image[lane.Offset:][:lane.Size], lane.Offset))
	}
	return image
}

// pastVerdict is long enough for any verdict that is due to be reached and acted on.
func pastVerdict(c *testbed.Cluster) time.Duration {
	return c.Config.Heartbeat.Timing().VerdictAfter() * 3 / 2
}
