package targets

import (
	"context"
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"hamds/client"
	"hamds/internal/pki"
	"hamds/internal/provision"
	"hamds/internal/rig"
	"hamds/internal/testbed"
	"hamds/journal/disk"
	"hamds/journal/raft"
)

func moveJournalAway(t *testing.T, n *testbed.Node) {
	t.Helper()
	rig.Must(t, os.Rename(filepath.Join(n.Dir, "data", "raft", "mdt0"), filepath.Join(n.Dir, "away")))
}

func TestRecoveryFromALostMajority(t *testing.T) {
	t.Parallel()
	c := start(t, testbed.Options{Witnesses: 1, Targets: []testbed.Target{onRaft("mds1", "mds2")}})
	mds1, survivor, witness := c.Nodes[0], c.Nodes[1], c.Nodes[2]
	l := startLoad(t, c, only)
	l.end()
	c.WaitConverged(only)

	// The lost majority has committed a file and a lock that the survivor never saw.
	survivor.Kill()
	unseen, err := l.client.Create(c.Context(), client.Root, "unseen", 0o644)
	rig.Must(t, err)
	lastLock, err := l.client.Lock(c.Context(), unseen.Ino, client.LockOptions{})
	rig.Must(t, err)
	c.KillAll()
	survivor.Start()
	waitOutage(c, "no majority", "lacks mds1 and mds3", "hamonctl member recover")
	expect(t, c.Ctl("member", "list"), 0, "furthest")
	expect(t, ctlOn(c, survivor, "member", "recover", "--yes"), 1, "mdsd still runs on mds2")

	survivor.Terminate()
	expect(t, ctlOn(c, survivor, "member", "recover"), 2, "DATA MAY BE LOST", "--yes")
	expect(t, ctlOn(c, survivor, "member", "recover", "--yes"), 0, "left out: ", "1. start mdsd on mds2", "raft/mdt0")
	survivor.Start()
	cl := c.Client(only)
	l.verifyFiles(cl)
	lock, err := cl.Lock(c.Context(), l.dir, client.LockOptions{NoWait: true})
	rig.Must(t, err)
	if lock.Token() <= lastLock.Token() {
		t.Errorf("the token %d follows %d", lock.Token(), lastLock.Token())
	}
	select {
	case <-l.lock.Lost():
	case <-c.Context().Done():
		t.Fatalf("the old holder has not been told in %v that its lock is gone", rig.Patience)
	}

	// Each old member must take itself out before the next comes, or they would be a majority.
	stayed := unmoved(survivor, only)
	for _, old := range []*testbed.Node{witness, mds1} {
		old.Start()
		waitProblem(c, old.Name, "has been rebuilt from another node's copy")
	}
	for _, old := range []*testbed.Node{witness, mds1} {
		old.Terminate()
		moveJournalAway(t, old)
		old.Start()
	}
	c.WaitHealthy()
	wantVoters(t, c, "mds1 mds2 mds3")
	if !stayed() {
		t.Fatal("the old members have disturbed the new journal")
	}
	survivor.Kill()
	l.verifyFiles(cl)
	if _, err := cl.Lookup(c.Context(), client.Root, "unseen"); !os.IsNotExist(err) {
		t.Errorf("looking up the file that was lost gave %v", err)
	}
}

func TestFromDiskToRaftAndBack(t *testing.T) {
	t.Parallel()
	c := start(t, testbed.Options{Witnesses: 1})
	mds1, witness := c.Nodes[0], c.Nodes[2]
	l := startLoad(t, c, only)
	l.end()
	digest := c.WaitConverged(only).NamespaceDigest
	stopAll := func() {
		for _, n := range c.Nodes {
			n.Terminate()
		}
	}
	rebuild := func(on *testbed.Node, to ...string) testbed.Result {
		return ctlOn(c, on, append([]string{"journal", "rebuild", "--yes", "--json", "--to"}, to...)...)
	}
	finishMove := func(r testbed.Result, to testbed.Target) {
		t.Helper()
		expect(t, r, 0)
		if result := decode[provision.RebuildResult](t, r.Stdout); result.NamespaceDigest != digest || result.Discarded != "" {
			t.Fatalf("the rebuild gave %+v, want the digest %s", result, digest)
		}
		c.Options.Targets[0] = to
		c.WriteConfig()
		c.StartAll()
		c.WaitHealthy()
		if now := c.WaitConverged(only).NamespaceDigest; now != digest {
			t.Fatalf("the digest is %s, and was %s", now, digest)
		}
		l.verifyLock()
		rig.Must(t, l.step("after-"+c.Target(only).Journal.Type))
		digest = c.WaitConverged(only).NamespaceDigest
	}

	expect(t, c.Ctl("journal", "retire", "--yes"), 1, "has a disk journal")
	expect(t, rebuild(mds1, "raft"), 1, "a daemon is still running")
	stopAll()
	finishMove(rebuild(mds1, "raft"), testbed.Target{Name: "mdt0", Journal: testbed.Raft})
	wantVoters(t, c, "mds1 mds2 mds3")

	back := filepath.Join(c.Dir, "back.img")
	expect(t, rebuild(mds1, back), 2, "pass --size")
	expect(t, rebuild(mds1, back, "--size", "32MiB"), 1, "mdsd still runs")
	stopAll()
	expect(t, rebuild(mds1, back, "--size", "32MiB"), 1, "hamonctl journal retire")
	c.StartAll()
	c.WaitHealthy()
	expect(t, c.Ctl("journal", "retire"), 2, "--yes")
	expect(t, c.Ctl("journal", "retire", "--yes"), 0, "on mds1 or mds2 or mds3")
	waitOutage(c, "its journal is retired", "hamonctl journal rebuild")
	if s := c.Status(); len(s.Problems) != 1 {
		t.Errorf("one cause gives the problems %q", s.Problems)
	}
	stopAll()
	for _, n := range c.Nodes {
		n.UseDevice("back.img", back)
	}
	finishMove(rebuild(witness, back, "--size", "32MiB"), testbed.Target{Name: "mdt0", Device: "back.img"})
	l.verifyFiles(l.client)
	rig.Must(t, l.lock.Unlock(c.Context()))
}

func TestARebuildNeverLeavesTwoJournalsToServe(t *testing.T) {
	t.Parallel()
	c := start(t, testbed.Options{JournalSize: 64 << 20, Targets: []testbed.Target{{Name: "mdt0"}, {Name: "mdt1"}}})
	_, err := c.Client("mdt1").Create(c.Context(), client.Root, "kept", 0o644)
	rig.Must(t, err)
	moved := filepath.Join(c.Dir, "moved.img")
	rebuild := func(to string, flags ...string) testbed.Result {
		return c.Ctl(append([]string{"journal", "rebuild", "--yes", "--target", "mdt1", "--size", "32MiB", "--to", to}, flags...)...)
	}
	// The daemons beat only in the first journal of the device.
	expect(t, rebuild(moved), 1, "a daemon is still running")
	c.KillAll()
	expect(t, rebuild(moved), 0)
	expect(t, rebuild(moved), 1, "overwrites nothing")
	expect(t, rebuild(moved+"2"), 1, "has already moved to "+moved)

	// This is what a kill leaves, just after the old journal was retired.
	target := c.Target("mdt1")
	target.Journal.Path = moved
	cluster, err := pki.LoadCluster(c.Config.Credentials)
	rig.Must(t, err)
	log, dev, err := provision.OpenDisk(target, cluster, "")
	rig.Must(t, err)
	rig.Must(t, errors.Join(log.Retire(disk.Unfinished), dev.Close()))
	if _, _, err := provision.OpenDisk(target, cluster, "mds1"); err == nil || !strings.Contains(err.Error(), "did not finish") {
		t.Fatalf("a daemon that opens the unfinished journal gets %v", err)
	}
	expect(t, rebuild(moved), 0, "2 inodes")
	_, dev, err = provision.OpenDisk(target, cluster, "mds1")
	rig.Must(t, err)
	rig.Must(t, dev.Close())
	expect(t, rebuild(moved+"2", "--salvage"), 0, "all that came after the move")
}

// A rebuild cannot tell a host that hangs from one on which mdsd was stopped.
func TestADaemonThatSleptThroughARebuildServesNoMore(t *testing.T) {
	t.Parallel()
	c := start(t, testbed.Options{})
	active, standby := c.Pair(only)
	cl := c.Client(only)
	_, err := cl.Create(c.Context(), client.Root, "kept", 0o644)
	rig.Must(t, err)
	standby.Kill()
	active.Freeze()
	moved := filepath.Join(c.Dir, "moved.img")
	expect(t, c.Ctl("journal", "rebuild", "--yes", "--size", "32MiB", "--to", moved), 0)

	ctx, giveUp := context.WithCancel(c.Context())
	defer giveUp()
	answer := make(chan error, 1)
	go func() {
		_, err := cl.Create(ctx, client.Root, "late", 0o644)
		answer <- err
	}()
	active.Thaw()
	c.Eventually("the write is answered, or status says where the journal went", func() bool {
		s := c.Status()
		return len(answer) > 0 || s.Targets[0].Active == "" && strings.Contains(strings.Join(s.Problems, "\n"), "has moved to "+moved)
	})
	if giveUp(); <-answer == nil {
		t.Error("a write was acknowledged that the new journal lacks")
	}
}

func TestAnUnfinishedMoveToRaftFoundsNoEmptyJournal(t *testing.T) {
	t.Parallel()
	c := testbed.New(t, testbed.Options{Witnesses: 1, Targets: []testbed.Target{onRaft("mds1", "mds2")}})
	rig.Must(t, os.MkdirAll(filepath.Join(c.Nodes[0].Dir, "data", "raft", "mdt0"+raft.Staged), 0o750))
	for _, n := range c.Nodes {
		n.Start()
	}
	waitOutage(c, "did not finish")
	c.Throughout(2*time.Second, "nothing is served", func() bool { return c.Status().Targets[0].Active == "" })
}
