package bench

import (
	"fmt"
	"math/rand/v2"
	"os/exec"
	"slices"
	"strings"
	"testing"
	"time"

	"hamds/internal/admin"
	"hamds/internal/rig"
	"hamds/internal/testbed"
)

// startFenced runs a pair with one resource, whose nodes a PDU fences.
func startFenced(c *testbed.Cluster, resource string) *testbed.PDU {
	pdu := configureFenced(c, resource)
	c.StartAll()
	return pdu
}

func configureFenced(c *testbed.Cluster, resource string) *testbed.PDU {
	pdu := c.NewPDU("pdu")
	c.Options.NodeYAML = map[string]string{}
	for _, n := range c.Nodes {
		c.Options.NodeYAML[n.Name] = fmt.Sprintf("fence: [{agent: %q}]", pdu.Agent)
	}
	c.Options.Targets[0].YAML = "resources: [" + resource + "]"
	c.WriteConfig()
	return pdu
}

func lastEvent(b *testing.B, n *testbed.Node, kind, code string) admin.Event {
	for _, e := range slices.Backward(n.Events(kind)) {
		if e.Node == n.Name && e.Code == code {
			return e
		}
	}
	b.Fatalf("%s has no event %s", n.Name, code)
	return admin.Event{}
}

// alone returns the least time that an agent takes with no daemon around it. The
// least leaves all noise in the daemon's share.
func alone(b *testing.B, input string, env []string, program string, args ...string) time.Duration {
	var times []time.Duration
	for range 20 {
		cmd := exec.Command(program, args...)
		cmd.Stdin, cmd.Env = strings.NewReader(input), append(cmd.Environ(), env...)
		began := time.Now()
		rig.Must(b, cmd.Run())
		times = append(times, time.Since(began))
	}
	return slices.Min(times)
}

// BenchmarkFencedTakeover times a takeover from the verdict until a waiting
// client has its answer, and takes away what the agents need.
func BenchmarkFencedTakeover(b *testing.B) {
	const target = 100 * time.Millisecond
	c := testbed.New(b, testbed.Options{JournalSize: 1 << 30})
	stubs := c.NewStubs()
	pdu := startFenced(c, fmt.Sprintf("{name: disk, type: ocf, agent: %q}", testbed.StubAgent))
	c.WaitHealthy()
	fenceCall := alone(b, "nodename=mds1\naction=monitor\n", nil, pdu.Agent)
	startCall := alone(b, "", append([]string{"OCF_RESOURCE_INSTANCE=alone"}, c.Nodes[0].Env...), stubs.Program, "start")

	act := creating(c.Client(""))
	var whole, own []time.Duration
	for range rounds(b) {
		c.WaitHealthy()
		active, standby := c.Pair("")
		rig.Must(b, act(b.Context()))
		earlier := len(pdu.Calls())
		active.Freeze()
		rig.Must(b, act(b.Context()))
		answered := time.Now()

		agents := startCall
		for _, call := range pdu.Calls()[earlier:] {
			agents += fenceCall + call.Took
		}
		took := answered.Sub(lastEvent(b, standby, admin.EventVerdict, "peer-down").Time)
		whole, own = append(whole, took), append(own, took-agents)
		active.Start()
	}
	figure("From the verdict to an answer, with a fence and a start by shell agents", fmt.Sprintf("%s, at worst %s", millis(median(whole)), millis(slices.Max(whole))), "", true)
	gapFigure("The same, less the agents' own time", own, target)
}

// BenchmarkProtectedMount times an ext4 with multi-mount protection from its
// host's loss of power until the other host has it mounted.
func BenchmarkProtectedMount(b *testing.B) {
	for _, cleared := range []bool{true, false} {
		c := testbed.New(b, testbed.Options{JournalSize: 1 << 30, Namespaces: true})
		volume := c.NewVolume("mdt", "-O", "mmp")
		startFenced(c, fmt.Sprintf("{name: fs, type: mount, device: %q, path: %q, fstype: ext4, clear_mmp: %t}", volume.Device, volume.Path, cleared))
		count := 1
		if cleared {
			count = rounds(b)
		}
		var whole, mounting []time.Duration
		for range count {
			c.WaitHealthy()
			active, standby := c.Pair("")
			// The crash comes at any phase of the beat.
			time.Sleep(rand.N(time.Second))
			crashed := time.Now()
			active.PowerOff()
			standby.WaitRole("", "active")
			mounted := lastEvent(b, standby, admin.EventResource, "resource-started").Time
			whole = append(whole, mounted.Sub(crashed))
			mounting = append(mounting, mounted.Sub(lastEvent(b, standby, admin.EventFence, "fenced").Time))
			active.Start()
		}
		figure(fmt.Sprintf("Crash to mounted, ext4 with MMP, standard, clear_mmp: %t", cleared),
			fmt.Sprintf("%.2f s, of which %.2f s after the fence", median(whole).Seconds(), median(mounting).Seconds()), "", true)
		c.KillAll()
	}
}
