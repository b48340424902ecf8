package raft

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"math"
	"sync"
	"sync/atomic"
	"time"

	"github.com/hashicorp/go-hclog"
	hraft "github.com/hashicorp/raft"
	"google.golang.org/protobuf/proto"

	"hamds/internal/wire"
)

const (
	// maxAppendEntries bounds one message at 8 MiB, and the cache at as much.
	maxAppendEntries = 32
	// An idle follower learns of a commit within twice this. Only its lag shows it.
	commitTimeout = 250 * time.Millisecond
)

// A group is one run of the library, from reading the directory to standing down.
type group struct {
	log *Log
	*directory
	raft      *hraft.Raft
	cache     *hraft.LogCache
	transport *transport
	ctx       context.Context
	end       context.CancelCauseFunc

	id atomic.Pointer[wire.RaftIdentity]
	// identities is held while the identity is changed.
	identities sync.Mutex
	// leaderCommit is the first commit index that a leader told this member of.
	leaderCommit atomic.Uint64
	// barrierTerm is the last term in which this member committed a barrier.
	barrierTerm atomic.Uint64
	// elections counts those that this member has set off since it last applied an entry.
	elections atomic.Uint32
	// standing is held while this member is made a candidate, and guards standsUntil.
	standing    sync.Mutex
	standsUntil time.Time
}

// runGroup runs the member until it has to stop, and returns why.
func (l *Log) runGroup() error {
	d, err := openDirectory(l.opts)
	if err != nil {
		return err
	}
	defer d.store.close()
	if _, last, _ := d.store.bounds(); max(last, d.newest.logIndex) < l.ledger.current().logIndex {
		return d.store.damage(errors.New("it has lost entries since this daemon last read it"))
	}
	if d.identity == nil {
		err = l.join(d)
	} else {
		// A disk that takes no writes keeps the member out.
		err = d.writeIdentity(d.identity)
	}
	if err != nil {
		return err
	}
	l.mu.Lock()
	l.incarnation = d.identity.Incarnation
	l.mu.Unlock()
	l.ledger.restore(d.newest)

	g := &group{log: l, directory: d}
	g.ctx, g.end = context.WithCancelCause(l.ctx)
	g.id.Store(d.identity)
	d.store.failed = g.standDown
	if err := g.start(); err != nil {
		g.standDown(err)
		return err
	}
	l.setGroup(g, nil)

	var tasks sync.WaitGroup
	tasks.Go(g.transport.screenInbound)
	tasks.Go(g.watchDisk)
	tasks.Go(g.watchMembers)
	tasks.Go(g.doChores)
	<-g.ctx.Done()
	cause := context.Cause(g.ctx)
	g.standDown(cause)
	if errors.Is(cause, errRestart) {
		l.setGroup(nil, nil)
	} else {
		l.setGroup(nil, cause)
	}
	_ = g.raft.Shutdown().Error()
	tasks.Wait()
	return cause
}

func (g *group) start() (err error) {
	opts := g.log.opts
	logger := libraryLogger(opts.Logger.With("target", opts.Target))
	g.transport = newTransport(g, logger)
	if g.cache, err = hraft.NewLogCache(maxAppendEntries, g.store); err != nil {
		return err
	}
	config := hraft.DefaultConfig()
	config.LocalID, config.Logger, config.NoLegacyTelemetry = hraft.ServerID(opts.Self), logger, true
	config.HeartbeatTimeout, config.ElectionTimeout, config.LeaderLeaseTimeout = opts.Timing.Election, opts.Timing.Election, opts.Timing.Election
	config.CommitTimeout, config.MaxAppendEntries = commitTimeout, maxAppendEntries
	config.ShutdownOnRemove, config.NoSnapshotRestoreOnStart = false, true
	// Checkpoints and the trimming of the log are this package's.
	config.SnapshotThreshold, config.SnapshotInterval = math.MaxUint64, 24*time.Hour
	return g.store.guard(func() (err error) {
		g.raft, err = hraft.NewRaft(config, machine{g}, g.cache, &g.promises, g.snapshots, g.transport)
		return err
	})
}

// standDown cuts the member off before it returns.
func (g *group) standDown(cause error) {
	g.end(cause)
	g.transport.streams.cut()
}

func (g *group) changeIdentity(change func(*wire.RaftIdentity)) {
	g.identities.Lock()
	defer g.identities.Unlock()
	id := proto.CloneOf(g.id.Load())
	if change(id); g.writeIdentity(id) == nil {
		g.id.Store(id)
	}
}

// termAt returns the term of an entry of this member's log, or zero.
func (g *group) termAt(index uint64) uint64 {
	var log hraft.Log
	if g.cache.GetLog(index, &log) == nil {
		return log.Term
	}
	if newest := g.log.ledger.snapshot(); newest.logIndex == index {
		return newest.logTerm
	}
	return 0
}

func (g *group) last() *wire.RaftPosition {
	index := g.raft.LastIndex()
	return &wire.RaftPosition{Term: g.termAt(index), Index: index}
}

func (g *group) voting() bool { return g.id.Load().CatchUp == nil }

func (g *group) leading() bool { return g.raft.State() == hraft.Leader }

func (g *group) members() (voters, learners []string) {
	for _, server := range g.raft.GetConfiguration().Configuration().Servers {
		if server.Suffrage == hraft.Voter {
			voters = append(voters, string(server.ID))
		} else {
			learners = append(learners, string(server.ID))
		}
	}
	return voters, learners
}

func (g *group) status() *wire.RaftStatus {
	_, leader := g.raft.LeaderWithID()
	st := &wire.RaftStatus{
		Incarnation: g.id.Load().Incarnation, Voting: g.voting(), Term: g.raft.CurrentTerm(), Last: g.last(),
		Leader: string(leader), ContactNanos: int64(time.Since(g.raft.LastContact())),
		Epoch: g.log.ledger.current().epoch, SnapshotIndex: g.log.ledger.snapshot().logIndex,
	}
	st.Voters, st.Learners = g.members()
	return st
}

// wait waits for a future of the library's, which may never come if the group
// stands down first.
func (g *group) wait(ctx context.Context, start func() hraft.Future) error {
	done := make(chan error, 1)
	go func() { done <- start().Error() }()
	select {
	case err := <-done:
		if g.ctx.Err() == nil {
			return err
		}
	case <-g.ctx.Done():
	case <-ctx.Done():
		return context.Cause(ctx)
	}
	return context.Cause(g.ctx)
}

// propose commits an entry, as the leader, and returns the state after it.
func (g *group) propose(ctx context.Context, command []byte) (mark, error) {
	var future hraft.ApplyFuture
	if err := g.wait(ctx, func() hraft.Future {
		future = g.raft.Apply(command, 0)
		return future
	}); err != nil {
		return mark{}, err
	}
	after, ok := future.Response().(mark)
	if !ok {
		return after, fmt.Errorf("entry %d was not applied", future.Index())
	}
	return after, nil
}

// libraryLogger passes the library's lines on at debug level. It logs each retry
// as an error, and all that matters of those is in the journal's status.
func libraryLogger(log *slog.Logger) hclog.Logger {
	if !log.Enabled(context.Background(), slog.LevelDebug) {
		return hclog.NewNullLogger()
	}
	out := slog.NewLogLogger(log.Handler(), slog.LevelDebug).Writer()
	return hclog.New(&hclog.LoggerOptions{Name: "raft", Level: hclog.Info, Output: out, DisableTime: true})
}
