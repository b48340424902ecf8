// Package drills tests `hamonctl drill` and the outage account on real daemons.
package drills

import (
	"encoding/json"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"hamds/internal/drill"
	"hamds/internal/rig"
	"hamds/internal/testbed"
)

const only = ""

// TestMain runs more tests at once than there may be cores, as most of them wait.
func TestMain(m *testing.M) {
	if err := flag.Set("test.parallel", "6"); err != nil {
		panic(err)
	}
	os.Exit(m.Run())
}

// pace gives a verdict in 2.4 s.
var pace = testbed.Heartbeat{Interval: 200 * time.Millisecond, MissedBeats: 6, ProbeInterval: 200 * time.Millisecond, ShortProbe: time.Second}

func onDisk() testbed.Options {
	return testbed.Options{Heartbeat: pace, JournalTimeout: 3 * time.Second}
}

// onRaft is a pair and a witness.
func onRaft(serial bool) testbed.Options {
	opts := onDisk()
	opts.Witnesses, opts.Serial, opts.Targets = 1, serial, []testbed.Target{{Name: "mdt0", Journal: testbed.Raft}}
	return opts
}

func onBothJournals(t *testing.T, test func(*testing.T, testbed.Options)) {
	t.Parallel()
	for name, opts := range map[string]testbed.Options{"disk": onDisk(), "raft": onRaft(true)} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			test(t, opts)
		})
	}
}

// onDiskOrBoth is for a test that takes one path on both journals, and is dear on Raft.
func onDiskOrBoth(t *testing.T, test func(*testing.T, testbed.Options)) {
	if os.Getenv("HAMDS_EVERY_JOURNAL") != "" {
		onBothJournals(t, test)
		return
	}
	t.Parallel()
	test(t, onDisk())
}

// startBackedUp returns a cluster that has a backup, and the directory that holds it.
func startBackedUp(t *testing.T, opts testbed.Options) (*testbed.Cluster, string) {
	t.Helper()
	destination := filepath.Join(t.TempDir(), "backups")
	rig.Must(t, os.Mkdir(destination, 0o700))
	opts.YAML = fmt.Sprintf("backup: {destinations: [%q], ship_interval: 200ms}\n", "file://"+destination)
	c := testbed.Start(t, opts)
	c.MustCtl("fs", "create", "/before")
	c.MustCtl("backup", "run")
	c.WaitHealthy()
	return c, destination
}

// A site is a cluster with one resource, and a PDU to fence by.
type site struct {
	*testbed.Cluster
	stubs           *testbed.Stubs
	pdu             *testbed.PDU
	active, standby *testbed.Node
}

var oneResource = fmt.Sprintf("restart_grace: 1s\nresources: [{name: disk, type: ocf, agent: %q}]\n", testbed.StubAgent)

func startSite(t *testing.T, opts testbed.Options) *site {
	t.Helper()
	s := &site{Cluster: testbed.New(t, opts)}
	s.stubs, s.pdu = s.NewStubs(), s.NewPDU("pdu")
	// A node that is not fenced stays away for the timeout.
	fence := fmt.Sprintf("fence: [{agent: %q, timeout: 5s, monitor_interval: 1h}]\n", s.pdu.Agent)
	s.Options.NodeYAML, s.Options.Targets[0].YAML = map[string]string{"mds1": fence, "mds2": fence}, oneResource
	s.WriteConfig()
	s.StartAll()
	s.WaitHealthy()
	s.active, s.standby = s.Pair(only)
	return s
}

func wantText(t *testing.T, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			t.Errorf("%q is not in:\n%s", part, text)
		}
	}
}

// awaitText allows a drill the patience of one wait for each of its steps.
func awaitText(c *testbed.Cluster, p *testbed.Process, text string) {
	c.Eventually("the drill says "+text, func() bool { return !p.Running() || strings.Contains(p.Stderr(), text) })
}

func startDrill(c *testbed.Cluster, name string) *testbed.Process {
	return c.StartCtl("drill", name, "--target", "mdt0", "--yes", "--json")
}

// moveTo allows for nodes that are slow to answer.
func moveTo(t *testing.T, c *testbed.Cluster, target string, n *testbed.Node) {
	t.Helper()
	_, err := c.Admin.Patient().Switchover(c.Context(), target, n.Name)
	rig.Must(t, err)
}

// finish returns a drill's result, which must agree with its exit code.
func finish(t *testing.T, p *testbed.Process) (result drill.Result) {
	t.Helper()
	code := p.Wait()
	if err := json.Unmarshal([]byte(p.Stdout()), &result); err != nil || result.Passed != (code == 0) {
		t.Fatalf("exit code %d, and %v:\n%s\n%s", code, err, p.Stdout(), p.Stderr())
	}
	return result
}

func wantPassed(t *testing.T, r drill.Result, verdict string) {
	t.Helper()
	if !r.Passed || r.Verdict != verdict || r.Lost != 0 || r.Acknowledged == 0 || r.GapMS <= 0 || len(r.Phases) == 0 {
		t.Errorf("the %s drill should pass with the verdict %s: %+v", r.Name, verdict, r)
	}
}

func wantFailed(t *testing.T, r drill.Result, parts ...string) {
	t.Helper()
	if r.Passed {
		t.Fatalf("the drill has passed: %+v", r)
	}
	wantText(t, strings.Join(r.Failures, "\n"), parts...)
}
