// Package node wires a daemon together from its config: credentials, ports,
// heartbeats and targets. It owns their order of starting and stopping.
package node

import (
	"context"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"net"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"hamds/heartbeat"
	"hamds/internal/admin"
	"hamds/internal/buildinfo"
	"hamds/internal/config"
	"hamds/internal/events"
	"hamds/internal/fault"
	"hamds/internal/fence"
	"hamds/internal/keeper"
	"hamds/internal/metrics"
	"hamds/internal/notify"
	"hamds/internal/pki"
	"hamds/internal/target"
	"hamds/internal/watchdog"
	"hamds/journal/raft"
)

// Node is one running daemon.
type Node struct {
	self     config.Node
	log      *slog.Logger
	level    *slog.LevelVar
	identity *pki.Identity
	key      []byte
	boot     uint64
	began    time.Time

	cfg atomic.Pointer[config.Config]
	// reloadTrouble is why the last reload was refused, if it was.
	reloadTrouble atomic.Pointer[string]

	dataDir  *dataDir
	events   *events.Book
	tally    *metrics.Tally
	port     net.Listener
	httpPort net.Listener
	// boards holds the disk channels, by device and members. Only Open and a reload use it.
	boards   map[string]config.Target
	monitor  *heartbeat.Monitor
	notifier *notify.Notifier
	fencer   *fence.Fencer
	watchdog *watchdog.Guard
	faults   *fault.Injector
	roster   target.Roster
	parts    parts
	fatal    chan error
	started  chan struct{}
	// successor is the config of the daemon that is about to take this one's place, if any.
	successor atomic.Pointer[config.Config]
	// inheritsWatchdog says that the last daemon may have left the watchdog armed.
	inheritsWatchdog bool
	// closers undo Open, last first.
	closers []func()
}

// Open takes all that the node needs to itself, and fails if another daemon has
// it. Nothing is sent or written to a journal before Run. A reload sets level.
func Open(cfg *config.Config, name string, log *slog.Logger, level *slog.LevelVar) (_ *Node, err error) {
	n := &Node{level: level, tally: metrics.NewTally(), boot: rand.Uint64() | 1, began: time.Now(), fatal: make(chan error, 1), started: make(chan struct{})}
	n.cfg.Store(cfg)
	if n.self, err = cfg.LocalNode(name); err != nil {
		return nil, err
	}
	n.log = log.With("node", n.self.Name)
	for _, step := range []func(*config.Config) error{n.loadCredentials, n.openDataDir, n.checkLegacies, n.listen, n.openHeartbeats, n.checkForTwin, n.openFencing} {
		if err := step(cfg); err != nil {
			n.close()
			return nil, err
		}
	}
	n.faults = &fault.Injector{Node: n.self.Name, Channels: n.monitor, Events: n.events}
	n.parts.members, n.parts.dials = map[string]*raft.Log{}, map[string]chan struct{}{}
	n.parts.keepers = map[string]*keeper.Keeper{}
	return n, nil
}

func (n *Node) close() {
	for _, undo := range slices.Backward(n.closers) {
		undo()
	}
}

func (n *Node) loadCredentials(cfg *config.Config) (err error) {
	if n.identity, err = pki.Load(cfg.Credentials, pki.RoleNode, n.self.Name); err != nil {
		return err
	}
	if name := n.identity.Cluster().Name; name != cfg.Cluster {
		return fmt.Errorf("the credentials in %s are those of cluster %q, and the config is for %q", cfg.Credentials, name, cfg.Cluster)
	}
	n.key, err = pki.HeartbeatKey(cfg.Credentials)
	return err
}

func (n *Node) openDataDir(cfg *config.Config) (err error) {
	if n.dataDir, err = lockDataDir(n.self.DataDir); err != nil {
		return err
	}
	n.closers = append(n.closers, n.dataDir.close)
	n.notifier = notify.New(func() []config.Notify { return n.cfg.Load().Notify }, cfg.Cluster, n.log)
	tell := func(e admin.Event) {
		n.tally.Event(e)
		n.notifier.Send(e)
	}
	if n.events, err = events.Open(n.self.DataDir, n.self.Name, n.log, tell); err != nil {
		return err
	}
	n.closers = append(n.closers, n.events.Close)
	return nil
}

func (n *Node) listen(*config.Config) (err error) {
	if n.port, err = net.Listen("tcp", n.self.Address); err != nil {
		return fmt.Errorf("the address of %s: %w; is this the right host, and is another mdsd running on it?", n.self.Name, err)
	}
	n.closers = append(n.closers, func() { _ = n.port.Close() })
	if n.self.HTTP == "" {
		return nil
	}
	if n.httpPort, err = net.Listen("tcp", n.self.HTTP); err != nil {
		return fmt.Errorf("the http address of %s: %w", n.self.Name, err)
	}
	n.closers = append(n.closers, func() { _ = n.httpPort.Close() })
	return nil
}

func (n *Node) abort(err error) {
	select {
	case n.fatal <- err:
	default:
	}
}

// Run serves until ctx ends, hands the targets over, and releases all that Open took.
func (n *Node) Run(ctx context.Context) error {
	defer n.close()
	n.events.Add(slog.LevelInfo, admin.Event{Kind: admin.EventStarted, Code: "started", Reason: fmt.Sprintf("%s has started, with mdsd %s", n.self.Name, buildinfo.Version)})

	running, stop := context.WithCancel(context.Background())
	var tasks sync.WaitGroup
	defer tasks.Wait()
	defer stop()
	defer n.setSpawn(nil)
	n.setSpawn(func(task func(context.Context)) { tasks.Go(func() { task(running) }) })
	n.startParts(n.cfg.Load())
	tasks.Go(func() { n.monitor.Run(running) })
	tasks.Go(func() { n.watchForTwin(running) })
	tasks.Go(func() { n.servePort(running) })
	tasks.Go(func() { n.notifier.Run(running) })
	tasks.Go(func() { n.fencer.Run(running) })
	if n.watchdog != nil {
		tasks.Go(func() { n.watchdog.Run(running) })
	}
	if n.httpPort != nil {
		tasks.Go(func() { n.serveHTTP(running, n.httpPort, n.publicRoutes()) })
	}
	close(n.started)

	select {
	case err := <-n.fatal:
		n.events.Add(slog.LevelError, admin.Event{Kind: admin.EventStopped, Code: "aborted", Reason: fmt.Sprintf("%s stops: %v", n.self.Name, err)})
		return err
	case <-ctx.Done():
	}
	n.leave()
	n.events.Add(slog.LevelInfo, admin.Event{Kind: admin.EventStopped, Code: "stopped", Reason: n.self.Name + " stops, as it was asked to"})
	return nil
}

// Started returns a channel that is closed once the ports are served.
func (n *Node) Started() <-chan struct{} { return n.started }

// Restarting makes the end of Run leave external resources running, for a daemon with the
// next config to adopt. Targets that have none, or that it could not adopt, are still handed over.
func (n *Node) Restarting(next *config.Config) { n.successor.Store(next) }
