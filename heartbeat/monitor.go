package heartbeat

import (
	"context"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"sync"
	"time"
)

const (
	// maxChanges bounds the changes that wait for OnChange.
	maxChanges = 1024
	// partingWait bounds the wait for the goodbye to be sent, and then the wait
	// for the channels to stop: a board may never return.
	partingWait = 250 * time.Millisecond
)

// Monitor runs a [Detector] on real channels. It is safe for concurrent use.
type Monitor struct {
	self     Node
	local    netip.Addr
	listener *net.UDPConn
	log      *throttledLog
	dialPeer func(ctx context.Context, name string) (net.Conn, error)
	onChange func(before, after Peer)

	tickNow, readLinkNow signal
	changes              chan Change
	workers              sync.WaitGroup

	// mu guards what follows. It is never held across I/O.
	mu       sync.Mutex
	detector *Detector
	// started is zero, and the detector's clock stands still, until Run.
	started time.Time
	// running is nil outside Run. Tasks that come before it wait in pending.
	running     context.Context
	pending     []func()
	outboxes    map[route]*outbox
	remotes     map[string]*remote
	subscribers []signal
	boards      []*diskChannel
	pollEvery   time.Duration
	// stopReferences ends the probing of the present reference hosts.
	stopReferences func()
	twinAddress    string
	noise          uint64

	muted               map[Kind]bool
	linkUp, linkFaulted bool
}

// New checks the options and binds this node's address. Nothing is sent before Run.
func New(o Options) (*Monitor, error) {
	detector, err := NewDetector(o.detectorOptions(), 0)
	if err != nil {
		return nil, err
	}
	if o.Logger == nil {
		o.Logger = slog.New(slog.DiscardHandler)
	}
	m := &Monitor{
		log: newThrottledLog(o.Logger), dialPeer: o.DialPeer, onChange: o.OnChange, detector: detector,
		tickNow: newSignal(), readLinkNow: newSignal(), changes: make(chan Change, maxChanges),
		outboxes: make(map[route]*outbox), remotes: make(map[string]*remote), muted: make(map[Kind]bool),
		stopReferences: func() {}, linkUp: true,
	}
	for _, n := range o.Nodes {
		if n.Name == o.Self {
			m.self = n
		}
	}
	if err := m.listen(); err != nil {
		return nil, fmt.Errorf("listen for heartbeats on %s: %w", m.self.Address, err)
	}
	if err := m.configure(o); err != nil {
		m.listener.Close()
		return nil, err
	}
	return m, nil
}

// Close frees the address of a monitor that will not be run. Run does so itself.
func (m *Monitor) Close() error { return m.listener.Close() }

// Run beats until ctx ends, and then says goodbye. It may be called once.
func (m *Monitor) Run(ctx context.Context) {
	// The channels outlive ctx, to carry the goodbye.
	running, stop := context.WithCancel(context.WithoutCancel(ctx))
	m.readLink()
	m.mu.Lock()
	m.started, m.running = time.Now(), running
	m.spawn(m.watchLink)
	m.spawn(m.deliverChanges)
	for _, start := range m.pending {
		start()
	}
	m.pending = nil
	m.mu.Unlock()

	m.tickUntil(ctx, func() bool { return false })

	m.input(func(time.Duration) { m.detector.Leave() })
	parting, cancel := context.WithTimeout(running, partingWait)
	defer cancel()
	m.tickUntil(parting, m.allSent)

	m.mu.Lock()
	m.running = nil
	m.mu.Unlock()
	stop()
	m.listener.Close()
	m.awaitWorkers()
}

func (m *Monitor) tickUntil(ctx context.Context, done func() bool) {
	timer := time.NewTimer(0)
	defer timer.Stop()
	for {
		timer.Reset(m.tick())
		if done() {
			return
		}
		select {
		case <-ctx.Done():
			return
		case <-m.tickNow:
		case <-timer.C:
		}
	}
}

// tick returns the time until the next is due.
func (m *Monitor) tick() time.Duration {
	m.mu.Lock()
	defer m.mu.Unlock()
	out := m.detector.Tick(m.now())
	for _, p := range out.Packets {
		m.outboxes[route{p.Channel, p.To}].put(p)
	}
	for _, c := range out.Changes {
		m.react(c)
	}
	was := m.pollEvery
	if m.pollEvery = m.detector.PollEvery(); m.pollEvery < was {
		for _, b := range m.boards {
			b.probed.raise()
		}
	}
	if out.Changed {
		for _, s := range m.subscribers {
			s.raise()
		}
	}
	return out.Deadline - m.now()
}

func (m *Monitor) react(c Change) {
	if c.Before.Boot != c.After.Boot {
		m.remotes[c.After.Name].redial.raise()
	}
	if c.After.Tier > c.Before.Tier {
		// The kernel may sit on the news of a lost carrier for a second.
		m.readLinkNow.raise()
	}
	if m.onChange != nil {
		select {
		case m.changes <- c:
		default:
		}
	}
}

func (m *Monitor) deliverChanges(ctx context.Context) {
	for ctx.Err() == nil || len(m.changes) > 0 {
		select {
		case c := <-m.changes:
			m.onChange(c.Before, c.After)
		case <-ctx.Done():
		}
	}
}

// View returns what this node knows now.
func (m *Monitor) View() View {
	m.mu.Lock()
	defer m.mu.Unlock()
	v := m.detector.View(m.now())
	v.Rejected.Malformed += m.noise
	return v
}

// Subscribe returns a channel that is signalled when the view changes in more
// than its times, counts and indexes. Signals coalesce. It lasts as long as the monitor.
func (m *Monitor) Subscribe() <-chan struct{} {
	m.mu.Lock()
	defer m.mu.Unlock()
	s := newSignal()
	m.subscribers = append(m.subscribers, s)
	return s
}

// Publish sets this node's report on a target. A change of anything but the
// index is sent at once; the index waits for the next beat.
func (m *Monitor) Publish(r Report) {
	m.mu.Lock()
	urgent, err := m.detector.Publish(r)
	m.mu.Unlock()
	if err != nil {
		m.log.warn("report left out of heartbeats", "", err)
	}
	if urgent {
		m.tickNow.raise()
	}
}

// input gives f the detector and the time, and has a tick follow.
func (m *Monitor) input(f func(now time.Duration)) {
	m.mu.Lock()
	f(m.now())
	m.mu.Unlock()
	m.tickNow.raise()
}

// now needs mu, which makes the detector's times rise in the order that it sees them.
func (m *Monitor) now() time.Duration {
	if m.started.IsZero() {
		return 0
	}
	return time.Since(m.started)
}

func (m *Monitor) timing() Timing {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.detector.timing
}
