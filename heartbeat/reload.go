package heartbeat

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"
)

// remote is the monitor's machinery for one peer.
type remote struct {
	address string
	redial  signal
	stop    []func()
}

func (m *Monitor) configure(o Options) error {
	if o.Serial != nil {
		if err := m.addSerial(*o.Serial); err != nil {
			return err
		}
	}
	for _, b := range o.Boards {
		if err := m.AddBoard(b); err != nil {
			return err
		}
	}
	if err := m.SetNodes(o.Nodes); err != nil {
		return err
	}
	return m.Reconfigure(o.Timing, o.ReferenceHosts)
}

// SetConfigHash sets the digest of this node's config, which peers compare with theirs.
func (m *Monitor) SetConfigHash(hash uint64) {
	m.input(func(time.Duration) { m.detector.SetConfigHash(hash) })
}

// SetTargets names the targets of the cluster, and withdraws this node's
// reports on any others.
func (m *Monitor) SetTargets(targets []string) (err error) {
	m.input(func(time.Duration) { err = m.detector.SetTargets(targets) })
	return err
}

// Reconfigure changes the timing and the reference hosts, or on an error neither.
func (m *Monitor) Reconfigure(t Timing, referenceHosts []string) error {
	hosts, err := parseReferences(referenceHosts, m.local)
	if err != nil {
		return err
	}
	m.input(func(now time.Duration) {
		if err = m.detector.setTiming(now, t); err != nil {
			return
		}
		m.stopReferences()
		if len(hosts) == 0 {
			m.detector.setReferences(referencesUnknown)
			return
		}
		m.stopReferences = m.spawn(func(ctx context.Context) { m.watchReferences(ctx, hosts) })
	})
	return err
}

// AddBoard adds a disk channel.
func (m *Monitor) AddBoard(b SharedBoard) (err error) {
	if b.Board == nil {
		return fmt.Errorf("board %q is nil", b.Name)
	}
	m.input(func(now time.Duration) {
		if err = m.detector.AddBoard(now, b.Name, b.Members); err == nil {
			m.startBoard(b)
		}
	})
	return err
}

// SetNodes changes the membership and the peers' addresses, or on an error nothing.
func (m *Monitor) SetNodes(nodes []Node) (err error) {
	endpoints := make([]*endpoint, len(nodes))
	for i, n := range nodes {
		if n.Name == m.self.Name && n.Address != m.self.Address {
			return errors.New("this node's own address cannot change without a restart")
		}
		if endpoints[i], err = parseEndpoint(n.Address, m.local); err != nil {
			return fmt.Errorf("node %q: %w", n.Name, err)
		}
	}
	m.input(func(now time.Duration) {
		if err = m.detector.SetNodes(now, nodeNames(nodes)); err != nil {
			return
		}
		for name, r := range m.remotes {
			if !slices.Contains(nodes, Node{name, r.address}) {
				m.dropRemote(name)
			}
		}
		for i, n := range nodes {
			if n.Name != m.self.Name && m.remotes[n.Name] == nil {
				m.addRemote(n, endpoints[i])
			}
		}
	})
	return err
}

func (m *Monitor) addRemote(n Node, to *endpoint) {
	r := &remote{address: n.Address, redial: newSignal()}
	box := m.addOutbox(route{Channel{Kind: KindNetwork}, n.Name})
	r.stop = append(r.stop,
		m.spawn(func(ctx context.Context) { to.keepResolved(ctx, m.log) }),
		m.spawn(func(ctx context.Context) { m.sendDatagrams(ctx, box, to) }))
	if m.dialPeer != nil {
		r.stop = append(r.stop, m.spawn(func(ctx context.Context) { m.holdConnection(ctx, n.Name, r.redial) }))
	}
	m.remotes[n.Name] = r
}

func (m *Monitor) dropRemote(name string) {
	for _, stop := range m.remotes[name].stop {
		stop()
	}
	delete(m.remotes, name)
	delete(m.outboxes, route{Channel{Kind: KindNetwork}, name})
}

// Mute drops all that is sent or received on a kind of channel, as a cut cable
// would. It is for drills.
func (m *Monitor) Mute(kind Kind, muted bool) {
	m.input(func(time.Duration) {
		m.muted[kind] = muted
		if !muted {
			m.detector.beatToAll()
		}
	})
}

// SetLinkDown has the heartbeats behave as if this node's link were down. It is for drills.
func (m *Monitor) SetLinkDown(down bool) {
	m.input(func(time.Duration) {
		m.linkFaulted = down
		m.detector.SetLink(m.linkUp && !down)
	})
}

// drops needs mu.
func (m *Monitor) drops(kind Kind) bool {
	return m.muted[kind] || kind == KindNetwork && m.linkFaulted
}
