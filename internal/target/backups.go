package target

import (
	"context"
	"errors"
	"fmt"
	"time"

	"hamds/backup"
	"hamds/failover"
	"hamds/heartbeat"
	"hamds/internal/wire"
	"hamds/state"
)

// backups counts a node's backups of one target. It needs Target.mu.
type backups struct{ waiting, writing, ofState int }

// Standing is where a node stands with a target's backups.
type Standing struct {
	// Incarnation is zero while the node has no state that could be backed up.
	Incarnation uint64
	Size        uint64
	// Duty says that this node is the best placed to back the state up and to ship the
	// journal: the most preferred standby that is ready, or else the active.
	Duty, Active bool
	// PeerBusy says that another node is backing the state up.
	PeerBusy bool
}

// Standing returns it as of the controller's last step.
func (t *Target) Standing() Standing {
	t.mu.Lock()
	defer t.mu.Unlock()
	f := t.facts
	if !f.caughtUp || f.diverged || f.incarnation == 0 {
		return Standing{}
	}
	return Standing{
		Incarnation: f.incarnation, Size: f.size, PeerBusy: t.intent.PeerBackingUp, Active: t.outcome.report.Role == heartbeat.Active,
		Duty: t.intent.checkpointsFirst && (t.outcome.report.Ready || !t.outcome.anyReady),
	}
}

// Tail returns the latest records. They are gathered only while Settings.Ship is set.
func (t *Target) Tail() *backup.Tail { return &t.tail }

// retain is called before a record is applied. The one that begins an incarnation is
// never needed, since every backup of that incarnation includes it.
func (r *replica) retain(index uint64, record []byte) {
	if _, isCopy := r.state.Copy(); r.shipping.Load() && !isCopy && r.state.Incarnation() != 0 {
		_, bare := wire.Glance(record)
		r.tail.Add(r.state.Incarnation(), index, record, !bare)
	}
}

// BackupTurn waits for one of the cluster's turns to write, which backups share with
// checkpoints. ofState tells the other nodes that they need not back the state up.
func (t *Target) BackupTurn(ctx context.Context, ofState bool) (release func(), err error) {
	count := func(change backups) {
		t.mu.Lock()
		t.backups = backups{t.backups.waiting + change.waiting, t.backups.writing + change.writing, t.backups.ofState + change.ofState}
		t.mu.Unlock()
		t.wakeController.send()
	}
	own := 0
	if ofState {
		own = 1
	}
	count(backups{waiting: 1, ofState: own})
	asked := time.Now()
	if err := t.await(ctx, func() bool { return t.outcome.at.After(asked) && (t.intent.Checkpoint || t.backups.writing > 0) }); err != nil {
		count(backups{waiting: -1, ofState: -own})
		return nil, err
	}
	count(backups{waiting: -1, writing: 1})
	return func() { count(backups{writing: -1, ofState: -own}) }, nil
}

// turn joins the backups' need for a turn to that of a checkpoint. They share one.
func (b backups) turn(checkpoint failover.Checkpointing) failover.Checkpointing {
	switch {
	case b.writing > 0:
		return failover.HasTurn
	case b.waiting > 0:
		return max(checkpoint, failover.WantsTurn)
	}
	return checkpoint
}

// snapshot is the replica's answer to a request for one.
type snapshot struct {
	*state.Snapshot
	point backup.Point
	err   error
}

// Snapshot returns the state at a record no earlier than index. Taking it holds the
// service up no longer than a checkpoint does.
func (t *Target) Snapshot(ctx context.Context, index uint64) (*state.Snapshot, backup.Point, error) {
	settings, _ := t.current()
	ctx, cancel := context.WithTimeout(ctx, settings.JournalTimeout+requestSlack)
	defer cancel()
	t.lookers.Add(1)
	t.wakeReplica.send()
	err := t.await(ctx, func() bool { return t.facts.index >= index })
	if t.lookers.Add(-1); err != nil {
		return nil, backup.Point{}, fmt.Errorf("%s has not reached record %d: %w", t.self, index, err)
	}
	answer := make(chan snapshot, 1)
	select {
	case t.snapshots <- answer:
		s := <-answer
		return s.Snapshot, s.point, s.err
	case <-ctx.Done():
		return nil, backup.Point{}, fmt.Errorf("the journal on %s does not answer: %w", t.self, context.Cause(ctx))
	}
}

func (r *replica) snapshot() snapshot {
	if !r.caughtUp || r.state == nil || r.diverged() || r.state.NextIncarnation(0) != 0 {
		return snapshot{err: errors.New(r.self + " has no sound state to back up; `hamonctl status` shows why")}
	}
	s := r.state
	return snapshot{Snapshot: s.Snapshot(), point: backup.Point{
		Incarnation: s.Incarnation(), Time: time.Unix(0, s.Time()).UTC(), Index: s.Index(), Epoch: s.Control().Epoch,
		Inodes: s.Counts().Inodes, Digest: s.Digest().String(), NamespaceDigest: s.NamespaceDigest().String(),
	}}
}
