package backup

import (
	"fmt"
	"testing"
	"time"

	"hamds/internal/testbed"
)

func TestBackupsOfSeveralTargetsTakeTurns(t *testing.T) {
	t.Parallel()
	c := commands{t, t.TempDir()}
	testbed.WriteScript(t, c.path("hook"), hook)
	c.set("backup", "echo content")
	command := fmt.Sprintf("backup: {command: [%q, backup]}", c.path("hook"))
	// A node loses its turn once a beat is late by half of the interval, which a busy machine
	// must not bring about.
	patient := testbed.Steady
	patient.Interval, patient.MissedBeats = 4*time.Second, 2
	s := start(t, testbed.Options{Heartbeat: patient, YAML: "checkpoints_at_once: 1\n", Targets: []testbed.Target{
		{Name: "mdt0", Nodes: []string{"mds1", "mds2"}, YAML: command},
		{Name: "mdt1", Nodes: []string{"mds2", "mds1"}, Device: "other.img", YAML: command},
	}})
	// A node that starts late leaves both targets to the other.
	holder := s.Nodes[0]
	for i, target := range s.Config.Targets {
		if s.Active(target.Name) != s.Nodes[i] {
			s.moveTo(target.Name, s.Nodes[i])
		}
	}
	c.set("calls", "")
	c.set("backup", "echo content; until [ -e go ]; do sleep 0.1; done")
	run := func(target string) *testbed.Process {
		return s.StartCtl("backup", "run", "--source", "command", "--target", target)
	}
	first, alone := run("mdt0"), func() bool { return c.read("calls") == "backup:"+holder.Name }
	s.Eventually("the first is writing", alone)
	second := run("mdt1")
	s.Throughout(2*time.Second, "the second waits", func() bool { return alone() && second.Running() })

	// A dead node keeps no turn.
	holder.Kill()
	expect(t, finish(first), 1)
	s.Eventually("the second is writing", func() bool { return !alone() })
	c.set("go", "")
	expect(t, finish(second), 0)
}
