package backup

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"hamds/backup"
	"hamds/client"
	"hamds/failover"
	"hamds/internal/admin"
	"hamds/internal/config"
	"hamds/internal/rig"
	"hamds/internal/testbed"
)

// aWhile is ample for a client to find a node that serves.
const aWhile = 1500 * time.Millisecond

// dropOldRaftCopies lets the other members join a journal that was restored on the first.
func (s *site) dropOldRaftCopies() {
	s.t.Helper()
	for _, n := range s.Nodes[1:] {
		rig.Must(s.t, os.RemoveAll(filepath.Join(n.Dir, "data", "raft")))
	}
}

func TestOldNodesDoNotMixWithARestoredOne(t *testing.T) {
	onBothJournals(t, func(t *testing.T, opts testbed.Options) {
		s := start(t, opts)
		s.fill(only, 1)
		b := s.backUp()
		s.KillAll()
		renewed, old := s.Nodes[0], s.Nodes[1:]
		if s.Target(only).Journal.Type == config.DiskJournal {
			aside := filepath.Join(s.Dir, "old.img")
			rig.Must(t, os.Rename(s.DevicePath(only), aside))
			old[0].UseDevice(s.Options.Targets[0].Device, aside)
		}
		s.restore(b.ID, "--force", "--yes")
		serveOld := func() {
			for _, n := range old {
				n.Start()
			}
			s.Active(only)
			s.fill(only, 1)
		}

		serveOld()
		renewed.Start()
		for _, n := range old {
			s.Eventually(n.Name+" gives the target up", func() bool {
				now := n.Target(only)
				return now.Code == string(failover.Replaced) && now.Role != "active"
			})
		}
		if got := renewed.WaitRole(only, "active").NamespaceDigest; got != b.NamespaceDigest {
			t.Fatalf("the restored node has namespace digest %s, want %s", got, b.NamespaceDigest)
		}
		s.waitProblem(old[0].Name, "restored")
		cl := s.Client(only)
		_, err := cl.Create(s.Context(), client.Root, "new", 0o644)
		rig.Must(t, err)
		s.Eventually("the new incarnation is backed up", func() bool { return renewed.Target(only).Backups[0].Verified != "" })

		// Old nodes that start alone learn of it only from the destination.
		s.KillAll()
		serveOld()
		s.waitProblem("a restored copy of mdt0 has written backup")
		brief, cancel := context.WithTimeout(s.Context(), aWhile)
		defer cancel()
		if _, err := cl.Lookup(brief, client.Root, "new"); !errors.Is(err, context.DeadlineExceeded) {
			t.Fatalf("with only old nodes to ask, a client of the new incarnation got %v", err)
		}
		renewed.Start()
		_, err = cl.Lookup(s.Context(), client.Root, "new")
		rig.Must(t, err)
	})
}

func TestJournalThatIsRolledBackIsReported(t *testing.T) {
	t.Parallel()
	s := start(t, testbed.Options{FullSpeed: true, YAML: "  keep: {last: 1, daily: 0, weekly: 0, monthly: 0, journal: 0s}\n"})
	s.KillAll()
	snapshot, err := os.ReadFile(s.DevicePath(only))
	rig.Must(t, err)
	s.start()
	// These are far more records than an idle target writes while a test lasts.
	cl := s.Client(only)
	for i := range 300 {
		_, err := cl.Create(s.Context(), client.Root, fmt.Sprint(i), 0o644)
		rig.Must(t, err)
	}
	rig.Must(t, cl.Close())
	ahead := s.backUp()
	s.KillAll()
	rig.Must(t, os.WriteFile(s.DevicePath(only), snapshot, 0o600))
	s.start()
	s.Eventually("an id would have a later second", func() bool { return time.Since(backup.Began(ahead.ID)) > time.Second })

	r := s.Ctl("backup", "run", "--full", "--json")
	expect(t, r, 1, "the journal has gone back", ahead.ID)
	made := decode[report[admin.BackupResult]](t, r.Stdout).Backups[0]
	// If the schedule did not count from it, a due backup would be made over and over.
	s.WaitTarget(only, "the schedule counts from "+made.ID, func(t admin.ClusterTarget) bool {
		return len(t.Backups) > 0 && t.Backups[0].Next.Equal(backup.Began(made.ID).Add(1000*time.Hour))
	})
}

func TestRestoreNeverStartsAResourceTwice(t *testing.T) {
	t.Parallel()
	s := plan(t, testbed.Options{FullSpeed: true})
	stubs, pdu := s.NewStubs(), s.NewPDU("pdu")
	fence := "fence: [" + pdu.Level() + "]"
	s.Options.NodeYAML = map[string]string{"mds1": fence, "mds2": fence}
	s.Options.Targets[0].YAML = fmt.Sprintf("restart_grace: 1s\nresources: [{name: disk, type: ocf, agent: %q}]", testbed.StubAgent)
	s.WriteConfig()
	s.start()

	// The backup says that the resource is on one node, and it is on the other.
	first, second := s.Pair(only)
	b := s.backUp()
	s.moveTo(only, second)
	second.WaitRole(only, "active")
	s.Destroy()
	s.restore(b.ID)
	first.Start()
	first.WaitRole(only, "active")
	if second.Powered() || !stubs.Running(first, "disk") {
		t.Fatalf("%s serves after %v and %v", first.Name, stubs.Calls(), pdu.Calls())
	}

	// A node that can be asked needs no fence.
	second.Start()
	s.Pair(only)
	s.Destroy()
	s.restore(b.ID)
	stubs.SetRunning(first, "disk", false)
	stubs.SetRunning(s.Nodes[1], "disk", true)
	fences := len(pdu.Calls())
	s.StartAll()
	active, standby := s.Pair(only)
	if !stubs.Running(active, "disk") || stubs.Running(standby, "disk") || slices.ContainsFunc(pdu.Calls()[fences:], func(c testbed.PDUCall) bool { return c.Action == "off" }) {
		t.Fatalf("%s serves after %v and %v", active.Name, stubs.Calls(), pdu.Calls())
	}
}
