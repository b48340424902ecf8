package e2e

import (
	"bytes"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"hamds/internal/rig"
	"hamds/internal/testbed"
)

func TestSecondDaemonUnderOneNameIsRefused(t *testing.T) {
	t.Parallel()
	otherDir := []string{"data_dir: data", "data_dir: twin"}
	for name, twin := range map[string]struct {
		edits func(c *testbed.Cluster, n *testbed.Node) []string
		cause []string
	}{
		"with the same config": {
			edits: func(*testbed.Cluster, *testbed.Node) []string { return nil },
			cause: []string{"data", "another mdsd"},
		},
		"at the same address": {
			edits: func(*testbed.Cluster, *testbed.Node) []string { return otherDir },
			cause: []string{"address already in use"},
		},
		"on another host": {
			edits: func(c *testbed.Cluster, n *testbed.Node) []string {
				return append([]string{n.Address, c.SpareAddress(), n.HTTPAddress, c.SpareAddress()}, otherDir...)
			},
			cause: []string{"another daemon", "name"},
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			p := startPair(t, testbed.Options{})
			for _, n := range p.Nodes {
				path := filepath.Join(n.Dir, "twin.yaml")
				text := strings.NewReplacer(twin.edits(p.Cluster, n)...).Replace(p.ConfigText())
				rig.Must(t, os.WriteFile(path, []byte(text), 0o600))
				second := p.Spawn("twin", nil, nil, testbed.Program(t, "mdsd"), "--config", path, "--node", n.Name)
				if code := second.Wait(); code != 1 {
					t.Errorf("a second %s exited with %d", n.Name, code)
				}
				wantText(t, "the second daemon's log", second.Stderr(), twin.cause...)
			}
			p.recovers()
		})
	}
}

func TestAnotherClustersJournal(t *testing.T) {
	t.Parallel()
	other := testbed.New(t, testbed.Options{})
	before, err := os.ReadFile(other.DevicePath(only))
	rig.Must(t, err)

	p := startPair(t, testbed.Options{})
	p.standby.Terminate()
	p.standby.UseDevice("shared.img", other.DevicePath(only))
	p.standby.Start()
	waitProblem(p.Cluster, "on "+p.standby.Name, "another cluster")

	p.active.Kill()
	p.Throughout(pastVerdict(p.Cluster), "the node with the foreign journal serves nothing", func() bool {
		status := p.standby.Target(only)
		return !status.Ready && status.Role != "active"
	})
	after, err := os.ReadFile(other.DevicePath(only))
	rig.Must(t, err)
	if !bytes.Equal(before, after) {
		t.Error("the other cluster's device was written to")
	}

	p.standby.Terminate()
	p.standby.UseDevice("shared.img", p.DevicePath(only))
	p.StartAll()
	p.WaitHealthy()
	p.load.Verify()
}

func TestDifferentConfigIsFlagged(t *testing.T) {
	t.Parallel()
	p := startPair(t, testbed.Options{})
	p.standby.Terminate()
	p.Options.SessionTimeout = time.Minute
	p.standby.WriteConfig(p.ConfigText())
	p.standby.Start()

	p.Eventually("each node sees that the other's config differs", func() bool {
		return p.active.Peer(p.standby).ConfigDiffers && p.standby.Peer(p.active).ConfigDiffers
	})
	p.Eventually("hamonctl says so", func() bool {
		r := p.Ctl("status")
		return r.Code == 1 && strings.Contains(r.Stdout, p.standby.Name+" runs a config that differs")
	})

	p.WriteConfig()
	p.active.Reload()
	p.recovers()
}
