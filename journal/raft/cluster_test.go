package raft

import (
	"bytes"
	"context"
	"errors"
	"flag"
	"log/slog"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"hamds/internal/rig"
	"hamds/journal"
	"hamds/journal/internal/journaltest"
)

// calm is an election timeout that no busy machine reaches, for tests that name the leader.
const calm = 6 * time.Second

// TestMain runs more tests at once than there may be cores, as most of them wait.
func TestMain(m *testing.M) {
	if err := flag.Set("test.parallel", "8"); err != nil {
		panic(err)
	}
	os.Exit(m.Run())
}

// A cluster is members in one process, on real directories and loopback sockets.
// Its settings apply to members that have yet to start.
type cluster struct {
	*testing.T
	*network
	voters  []string
	witness string
	timing  Timing
	dirs    map[string]string

	logs     map[string]*Log
	replicas map[string]*journaltest.Replica
}

func newCluster(t *testing.T, voters ...string) *cluster {
	c := &cluster{
		T: t, network: newNetwork(), voters: voters,
		timing: Timing{Election: 2 * time.Second, Probe: calm, Patience: 500 * time.Millisecond, Disk: rig.Patience},
		dirs:   map[string]string{}, logs: map[string]*Log{}, replicas: map[string]*journaltest.Replica{},
	}
	for _, member := range voters {
		c.dirs[member] = filepath.Join(memoryDir(t), "raft", "mdt0")
	}
	t.Cleanup(func() {
		c.heal()
		c.stop(voters...)
	})
	return c
}

// memoryDir returns a directory in which a flush costs nothing, if there is such a
// place. Dozens of members on one disk would wait for each other's.
func memoryDir(t *testing.T) string {
	dir, err := os.MkdirTemp("/dev/shm", "hamds")
	if err != nil {
		return t.TempDir()
	}
	t.Cleanup(func() { _ = os.RemoveAll(dir) })
	return dir
}

// newTrio has the members a, b and c, none of them running.
func newTrio(t *testing.T) *cluster {
	t.Parallel()
	return newCluster(t, "a", "b", "c")
}

// serve starts all the members, and returns a's term once each votes and has its first records.
func (c *cluster) serve() journal.Term {
	c.Helper()
	c.start(c.voters...)
	term := c.takeOver("a")
	c.append("a", term, 3, 10)
	c.agree("a", c.voters...)
	c.awaitVoting(c.voters...)
	return term
}

func (c *cluster) options(member string) Options {
	return Options{
		Dir: c.dirs[member], ClusterID: [16]byte{1}, Target: "mdt0", Self: member, Witness: member == c.witness,
		Logger: slog.New(slog.DiscardHandler), Timing: c.timing,
		Voters: func() []string { return c.voters },
		Dial:   func(ctx context.Context, node string) (net.Conn, error) { return c.dial(ctx, member, node) },
	}
}

func (c *cluster) must(err error) {
	c.Helper()
	if err != nil {
		c.Fatal(err)
	}
}

func (c *cluster) stop(members ...string) {
	for _, member := range members {
		if log := c.logs[member]; log != nil {
			c.listen(member, "")
			delete(c.logs, member)
			if err := log.Close(); err != nil {
				c.Error(err)
			}
		}
	}
}

func (c *cluster) start(members ...string) {
	c.Helper()
	c.stop(members...)
	for _, member := range members {
		listener, err := net.Listen("tcp", "127.0.0.1:0")
		c.must(err)
		log := Open(c.options(member))
		context.AfterFunc(log.ctx, func() { _ = listener.Close() })
		go func() {
			for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
				go func() { _ = Accept(conn, func(string) (*Log, error) { return log, nil }) }()
			}
		}()
		c.listen(member, listener.Addr().String())
		c.logs[member], c.replicas[member] = log, &journaltest.Replica{Log: log}
	}
}

// wipe leaves the members stopped.
func (c *cluster) wipe(members ...string) {
	c.Helper()
	c.stop(members...)
	for _, member := range members {
		c.must(os.RemoveAll(c.dirs[member]))
	}
}

// patiently returns a context for a call that has to end.
func (c *cluster) patiently() context.Context {
	ctx, cancel := context.WithTimeout(c.Context(), rig.Patience)
	c.Cleanup(cancel)
	return ctx
}

func (c *cluster) group(member string) *group {
	c.Helper()
	g, err := c.logs[member].awaitGroup(c.patiently())
	c.must(err)
	return g
}

func (c *cluster) awaitVoting(members ...string) {
	c.Helper()
	for _, member := range members {
		rig.Eventually(c, member+" votes", func() bool { return c.group(member).voting() })
	}
}

// takeOver claims again after a refusal, as the daemon does.
func (c *cluster) takeOver(member string) (term journal.Term) {
	c.Helper()
	ctx, last := c.patiently(), ""
	rig.Eventually(c, member+"'s claim succeeds", func() bool {
		var err error
		term, err = c.replicas[member].TakeOver(ctx)
		if _, damaged := errors.AsType[*journal.DamageError](err); damaged {
			c.Fatal(err)
		}
		if err != nil && err.Error() != last {
			last = err.Error()
			c.Logf("%s's claim: %s", member, last)
		}
		return err == nil
	})
	return term
}

func (c *cluster) append(member string, term journal.Term, records, size int) {
	c.Helper()
	r, ctx := c.replicas[member], c.patiently()
	for range records {
		_, err := r.Append(ctx, term, bytes.Repeat([]byte{byte(len(r.History))}, size))
		c.must(err)
	}
}

// agree fails unless the members come to read just what the holder has.
func (c *cluster) agree(holder string, members ...string) {
	c.Helper()
	want := c.replicas[holder].History
	for _, member := range members {
		r := c.replicas[member]
		rig.Eventually(c, member+" has caught up", func() bool {
			c.must(r.CatchUp(c.Context()))
			return len(r.History) >= len(want)
		})
		if !slices.Equal(r.History, want) {
			c.Fatalf("%s reads %v, want %v", member, r.History, want)
		}
	}
}

// checkpoint has the members write one, of all that a has.
func (c *cluster) checkpoint(members ...string) {
	c.Helper()
	c.agree("a", members...)
	for _, member := range members {
		c.must(c.replicas[member].Checkpoint())
	}
}

func (c *cluster) awaitTrouble(member, text string) {
	c.Helper()
	rig.Eventually(c, member+" says that "+text, func() bool { return strings.Contains(c.logs[member].Status().Trouble, text) })
}

// awaitDown returns why a member has stood down.
func (c *cluster) awaitDown(member string) (err error) {
	c.Helper()
	rig.Eventually(c, member+" stands down", func() bool {
		err = c.logs[member].Probe(c.Context())
		return err != nil
	})
	return err
}

func (c *cluster) wantText(err error, text string) {
	c.Helper()
	if err == nil || !strings.Contains(err.Error(), text) {
		c.Fatalf("got %v, want an error with %q", err, text)
	}
}

// throughout lets a state of affairs last for a time, and fails as soon as holds does not.
func (c *cluster) throughout(d time.Duration, what string, holds func() bool) {
	c.Helper()
	for end := time.Now().Add(d); time.Now().Before(end); time.Sleep(10 * time.Millisecond) {
		if !holds() {
			c.Fatalf("it is not so that %s", what)
		}
	}
}

func TestConformance(t *testing.T) {
	t.Parallel()
	journaltest.Run(t, func(t *testing.T) func(string) journal.Log {
		c := newCluster(t, journaltest.Members...)
		for _, member := range c.voters {
			c.dirs[member] = filepath.Join(t.TempDir(), "raft", "mdt0")
		}
		c.timing.Patience = rig.Patience
		return func(member string) journal.Log {
			c.start(member)
			return c.logs[member]
		}
	})
}
