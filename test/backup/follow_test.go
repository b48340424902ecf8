package backup

import (
	"strings"
	"syscall"
	"testing"

	"hamds/client"
	"hamds/internal/rig"
	"hamds/internal/testbed"
	"hamds/journal"
)

type follower struct {
	*testbed.Process
	site *site
}

func (s *site) follow() follower {
	s.t.Helper()
	return follower{s.startRestore("latest", "--follow", "--interval", "50ms", "--json"), s}
}

// wait returns the follower's last whole line, once that meets a condition.
func (f follower) wait(what string, holds func(restored) bool) (r restored) {
	t := f.site.t
	t.Helper()
	f.site.Eventually("the follower "+what, func() bool {
		if !f.Running() {
			t.Fatalf("the follower has ended: %s", f.Stderr())
		}
		lines := strings.Split(f.Stdout(), "\n")
		if len(lines) < 2 {
			return false
		}
		r = decode[restored](t, lines[len(lines)-2])
		return holds(r)
	})
	return r
}

func (f follower) reach(index uint64) restored {
	f.site.t.Helper()
	return f.wait("catches up", func(r restored) bool { return r.Index >= index })
}

func TestSecondSiteFollowsAndServes(t *testing.T) {
	onBothJournals(t, func(t *testing.T, opts testbed.Options) {
		first := start(t, opts)
		second := &site{Cluster: first.NewSite(first.Options), t: t}
		shipment, l := first.Shipment(only), first.startLoad()
		lock, err := l.client.Lock(first.Context(), l.dir, client.LockOptions{})
		rig.Must(t, err)
		index := func() uint64 { return first.Active(only).Target(only).Index }

		f := second.follow()
		f.reach(index())
		expect(t, second.tryRestore("latest", "--follow"), 1, "another restore of mdt0 runs")
		f.Signal(syscall.SIGTERM)
		expect(t, finish(f.Process), 0, "start mdsd")

		l.progress()
		f = second.follow()
		before := f.reach(index())
		// A follower must make a checkpoint at half of the limit. Raft's is too far off to reach here.
		limit, value := first.Nodes[0].Target(only).Journal.LogLimitBytes, make([]byte, fillerSize)
		if opts.Targets[0].Journal == testbed.Raft {
			limit = 0
		}
		for range limit * 3 / 5 / fillerSize {
			rig.Must(t, l.client.Setxattr(first.Context(), l.dir, "user.filler", value, 0))
		}
		f.reach(index())
		f.Kill()
		l.progress()
		f = second.follow()
		l.end()
		source := first.waitShipped(shipment)
		last := f.reach(source.Index)
		if source.match(t, last); last.Backup != "" {
			t.Errorf("the follower has started again from backup %s", last.Backup)
		}

		first.Destroy()
		f.Kill()
		second.serve(only, source.NamespaceDigest)
		if at := second.Nodes[0].Target(only).Journal.CheckpointIndex % journal.Leap; limit > 0 && at <= before.Index {
			t.Errorf("the second site's checkpoint is at record %d, before the bulk that began at %d", at, before.Index)
		}
		rival, err := second.Client(only).Lock(second.Context(), l.dir, client.LockOptions{NoWait: true})
		if rig.Must(t, err); rival.Token() <= lock.Token() {
			t.Errorf("the fencing token has gone from %d to %d", lock.Token(), rival.Token())
		}
		second.waitBackedUp()
		second.KillAll()
		expect(t, second.tryRestore("latest", "--follow"), 1, "the journal of mdt0 holds", "--force")
	})
}

func TestSecondSiteFollowsARestoreAtTheFirst(t *testing.T) {
	onBothJournals(t, func(t *testing.T, opts testbed.Options) {
		first := start(t, opts)
		second := &site{Cluster: first.NewSite(first.Options), t: t}
		first.fill(only, 1)
		b := first.backUp()
		f := second.follow()
		first.fill(only, 1)
		f.reach(first.waitShipped(first.Shipment(only)).Index)

		first.Destroy()
		first.serve(only, first.restore(b.ID).NamespaceDigest)
		first.waitBackedUp()
		first.fill(only, 1)
		source := first.waitShipped(first.Shipment(only))
		source.match(t, f.reach(source.Index))
		first.Destroy()
		f.Kill()
		second.serve(only, source.NamespaceDigest)
	})
}
