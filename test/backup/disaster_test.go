package backup

import (
	"errors"
	"syscall"
	"testing"
	"time"

	"hamds/backup/store/storetest"
	"hamds/client"
	"hamds/internal/archive"
	"hamds/internal/rig"
	"hamds/internal/testbed"
)

func TestAllIsLostAndRestored(t *testing.T) {
	destinations := map[string]func(*testing.T) string{
		"directory": func(t *testing.T) string { return "file://" + t.TempDir() },
		"sftp":      func(t *testing.T) string { return storetest.SFTP(t).URL },
		"s3":        func(t *testing.T) string { return storetest.S3(t).URL },
	}
	onBothJournals(t, func(t *testing.T, opts testbed.Options) {
		for name, destination := range destinations {
			t.Run(name, func(t *testing.T) {
				t.Parallel()
				loseAllAndRestore(start(t, opts, destination(t)))
			})
		}
	})
}

func loseAllAndRestore(s *site) {
	t := s.t
	_, standby := s.preferredPair()
	s.waitDuty(standby)
	s.fill(only, 1)
	l := s.startLoad()
	lock, err := l.client.Lock(s.Context(), l.dir, client.LockOptions{})
	rig.Must(t, err)
	full := s.backUp("--full")
	l.progress()
	increment := s.backUp()
	if full.Parent != "" || increment.Parent != full.ID || increment.StoredBytes > full.StoredBytes/2 {
		t.Fatalf("%+v is not an increment on %+v", increment, full)
	}
	if full.Node != standby.Name || increment.Node != standby.Name {
		t.Fatalf("the backups were made on %s and %s, and the standby is %s", full.Node, increment.Node, standby.Name)
	}
	l.end()
	source := s.waitShipped(s.Shipment(only))

	s.Destroy()
	if r := s.restore(increment.ID); r.Index != increment.Index || r.Digest != increment.Digest || r.Replayed != 0 {
		t.Fatalf("%+v has restored as %+v", increment, r)
	}
	s.Destroy()
	r := s.restore("latest")
	if source.match(t, r); r.Backup != increment.ID || r.Replayed == 0 {
		t.Fatalf("restored %+v, want shipped records on top of %s", r, increment.ID)
	}
	s.serve(only, source.NamespaceDigest)

	rival, err := s.Client(only).Lock(s.Context(), l.dir, client.LockOptions{NoWait: true})
	rig.Must(t, err)
	if rival.Token() <= lock.Token() {
		t.Errorf("the fencing token has gone from %d to %d", lock.Token(), rival.Token())
	}
	select {
	case <-lock.Lost():
	case <-s.Context().Done():
		t.Fatal("a lock of the old incarnation is still held")
	}
	s.waitBackedUp()
	if all := s.list(); all[len(all)-1].Incarnation <= all[0].Incarnation || all[len(all)-1].Kind != "full" {
		t.Errorf("the new incarnation has no full backup: %+v", all)
	}
}

func TestRestoreAtUndoesADelete(t *testing.T) {
	onBothJournals(t, func(t *testing.T, opts testbed.Options) {
		s := start(t, opts)
		cl := s.Client(only)
		_, err := cl.Create(s.Context(), client.Root, "precious", 0o644)
		rig.Must(t, err)
		before := s.settled(s.Active(only), cl)
		at := archive.Moment(time.Now())
		rig.Must(t, cl.Unlink(s.Context(), client.Root, "precious"))
		// The newest backup is then of no use.
		s.backUp()
		lock, err := cl.Lock(s.Context(), client.Root, client.LockOptions{})
		rig.Must(t, err)
		rig.Must(t, lock.Unlock(s.Context()))
		s.fill(only, 1)
		s.waitShipped(s.Shipment(only))

		expect(t, s.tryRestore("latest", "--at", at, "--force", "--yes"), 1, "mdsd still runs on mds1")
		s.KillAll()
		expect(t, s.tryRestore("latest", "--at", "24h"), 1, "no backup is as old")
		expect(t, s.tryRestore("latest", "--at", at), 1, "the journal of mdt0 holds", "--force")
		expect(t, s.tryRestore("latest", "--at", at, "--force"), 2, "DESTROY", "--yes")
		s.restore("latest", "--at", at, "--force", "--yes")
		s.dropOldRaftCopies()
		s.serve(only, before.NamespaceDigest)
		cl = s.Client(only)
		_, err = cl.Lookup(s.Context(), client.Root, "precious")
		rig.Must(t, err)
		again, err := cl.Lock(s.Context(), client.Root, client.LockOptions{NoWait: true})
		if rig.Must(t, err); again.Token() <= lock.Token() {
			t.Errorf("the fencing token has gone from %d to %d", lock.Token(), again.Token())
		}
		rig.Must(t, again.Unlock(s.Context()))

		// The history that was undone must not come back with the next restore.
		s.waitBackedUp()
		rig.Must(t, cl.Rename(s.Context(), client.Root, "precious", client.Root, "safe", 0))
		source := s.waitShipped(s.Shipment(only))
		s.Destroy()
		source.match(t, s.restore("latest"))
	})
}

func TestRestoreLeavesTheDevicesOtherTargetWhole(t *testing.T) {
	t.Parallel()
	s := start(t, testbed.Options{Targets: []testbed.Target{{}, {}}, FullSpeed: true})
	for _, turn := range [][2]string{{"mdt0", "mdt1"}, {"mdt1", "mdt0"}} {
		chosen, other := turn[0], turn[1]
		s.fill(chosen, 2)
		b := s.backUp("--target", chosen)
		s.fill(chosen, 1)
		s.fill(other, 2)
		cl := s.Client(other)
		lock, err := cl.Lock(s.Context(), client.Root, client.LockOptions{})
		rig.Must(t, err)
		kept := s.WaitConverged(other)
		s.KillAll()
		s.restore(b.ID, "--target", chosen, "--force", "--yes")
		s.serve(chosen, b.NamespaceDigest)
		s.serve(other, kept.NamespaceDigest)
		if _, err := s.Client(other).Lock(s.Context(), client.Root, client.LockOptions{NoWait: true}); !errors.Is(err, syscall.EAGAIN) {
			t.Fatalf("a rival for the lock on %s got %v, want EAGAIN", other, err)
		}
		rig.Must(t, lock.Unlock(s.Context()))
	}
}
