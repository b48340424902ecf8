// Package target runs one target on one node, in two goroutines.
//
// The replica owns the state and makes every journal call: it loads, follows,
// claims and serves, and may hang with the storage. The controller never waits
// for it. It steps the failover machine on what the replica last published and
// on the heartbeats, and leaves the replica an intent. So a node whose journal
// hangs still says so, can still stop its resources, and never acts on a decision that has since been withdrawn.
package target

import (
	"context"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"hamds/backup"
	"hamds/failover"
	"hamds/heartbeat"
	"hamds/internal/admin"
	"hamds/internal/config"
	"hamds/internal/events"
	"hamds/internal/mds"
	"hamds/internal/resource"
	"hamds/internal/watchdog"
	"hamds/internal/wire"
	"hamds/journal"
	"hamds/state"
)

// Heartbeats is the part of a heartbeat.Monitor that a target needs.
type Heartbeats interface {
	View() heartbeat.View
	Publish(heartbeat.Report)
	Subscribe() <-chan struct{}
}

// Settings are the parts of the config that a reload may change.
type Settings struct {
	Policy         failover.Policy
	SessionTimeout time.Duration
	// JournalTimeout is how long a journal call may make no progress.
	JournalTimeout time.Duration
	// Ship has the latest records kept for shipping.
	Ship bool
}

// Options are a target's parts.
type Options struct {
	Settings
	// Config is read for what a reload cannot change.
	Config  config.Target
	DataDir string
	Roster  *Roster
	// DamageAdvice is the way out of damage to the journal.
	DamageAdvice string
	Fencer       Fencer
	// Watchdog is nil if this node has none. WatchdogOnly says that the node could
	// not be fenced without it.
	Watchdog     *watchdog.Guard
	WatchdogOnly bool
	// Open is called until it succeeds.
	Open       func() (journal.Log, error)
	Heartbeats Heartbeats
	Events     *events.Book
	Logger     *slog.Logger
	// OnCommit is told how long each of this node's records took to commit.
	OnCommit func(time.Duration)
	// OnBurden is told true before this node is listed for the resources, and false once
	// it need answer for them no longer.
	OnBurden func(bool)
	// Fatal ends the daemon.
	Fatal func(error)
}

// facts is what the replica publishes.
type facts struct {
	role     heartbeat.Role
	caughtUp bool
	fault    heartbeat.Fault
	// trouble is the text of the last failure. It outlasts fault for as long as
	// nothing has shown the failure to be over.
	trouble           string
	checkpointTrouble string
	holdTrouble       string

	// lookedAt is when the last journal call that got an answer began, and
	// claimedAt when this node's last claim had succeeded.
	lookedAt, claimedAt time.Time

	diverged      bool
	checkpointing failover.Checkpointing

	// log is for Status alone, and is nil until the journal is open.
	log                journal.Log
	journal            journal.Status
	index, incarnation uint64
	control            *wire.Control
	events             []*wire.Event
	account            *wire.Account
	outages            []*wire.Outage
	// stamp is the time of the last record.
	stamp  int64
	counts state.Counts
	size   uint64

	digest, namespaceDigest state.Digest
}

// intent is what the controller wants of the replica, until it says otherwise.
type intent struct {
	failover.Decision
	// epoch is the one that the decision was made about.
	epoch uint64
	// silence is how long the holder had been silent by then.
	silence time.Duration
	edit    *edit
	// unreachable stops the leases: clients may be unable to renew them.
	unreachable bool
	// checkpointsFirst says that this node is the best placed to write checkpoints.
	checkpointsFirst bool
	// peerDamaged says that a peer needs a checkpoint to get past damage.
	peerDamaged bool
	availability
}

// Target is one target on this node. It is safe for concurrent use.
type Target struct {
	name, self string
	opts       Options
	gate       *mds.Gate
	counters   mds.Counters
	// calls watches the replica's journal calls, and saves the checkpoint's.
	calls, saves watch
	// committed is the last record that this node has appended. Clients hear of it before facts does.
	committed atomic.Uint64
	// lookers counts those who wait for the replica's next journal call.
	lookers atomic.Int32
	// group is nil if the target has no resources.
	group   *resource.Group
	fencing fencing
	entry   *rosterEntry

	wakeController, wakeReplica signal

	tail        backup.Tail
	shipping    atomic.Bool
	snapshots   chan chan<- snapshot
	annotations chan annotation

	mu       sync.Mutex
	settings Settings
	facts    facts
	intent   intent
	asked    asked
	outcome  outcome
	retries  uint64
	backups  backups
	// stepped is closed and replaced after each step of the controller.
	stepped chan struct{}
}

// New returns a target that does nothing until Run.
func New(opts Options) *Target {
	t := &Target{
		name: opts.Policy.Target, self: opts.Policy.Self, opts: opts, settings: opts.Settings,
		gate: mds.NewGate(opts.SessionTimeout), wakeController: newSignal(), wakeReplica: newSignal(),
		facts: facts{control: &wire.Control{}}, stepped: make(chan struct{}), snapshots: make(chan chan<- snapshot), annotations: make(chan annotation),
	}
	t.shipping.Store(opts.Ship)
	t.outcome.reason = failover.Reason{Code: failover.Loading, Target: t.name, Self: t.self}
	t.outcome.verdict = heartbeat.Unknown
	t.entry = opts.Roster.enrol(t.name, t.wakeController)
	if opts.Policy.HasResources {
		t.group = t.newGroup()
	}
	return t
}

// Run runs the target until ctx ends. It does not wait for a journal call that
// is under way, which may never return.
func (t *Target) Run(ctx context.Context) {
	go (&replica{Target: t}).run(ctx)
	var supervising sync.WaitGroup
	defer supervising.Wait()
	if t.group != nil {
		supervising.Go(func() { t.group.Run(ctx) })
	}
	newController(ctx, t).run()
}

// Name returns the target's name.
func (t *Target) Name() string { return t.name }

// Gate returns where the target's clients connect.
func (t *Target) Gate() *mds.Gate { return t.gate }

// Counters returns the counts of work done.
func (t *Target) Counters() *mds.Counters { return &t.counters }

// Reconfigure applies a config, and gives resources that were ruled out another try.
func (t *Target) Reconfigure(s Settings) {
	t.mu.Lock()
	t.settings = s
	t.retries++
	t.mu.Unlock()
	t.shipping.Store(s.Ship)
	t.gate.SetSessionTimeout(s.SessionTimeout)
	t.wakeController.send()
}

func (t *Target) current() (Settings, intent) {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.settings, t.intent
}

// note records an event about the target.
func (t *Target) note(level slog.Level, e admin.Event) admin.Event {
	e.Target = t.name
	return t.opts.Events.Add(level, e)
}

func eventFor(kind string, reason failover.Reason, epoch uint64) admin.Event {
	return admin.Event{Kind: kind, Code: string(reason.Code), Reason: reason.String(), Verdict: string(reason.Verdict), Epoch: epoch}
}

// A signal wakes a goroutine. Signals coalesce.
type signal chan struct{}

func newSignal() signal { return make(signal, 1) }

func (s signal) send() {
	select {
	case s <- struct{}{}:
	default:
	}
}
