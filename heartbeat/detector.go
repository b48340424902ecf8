package heartbeat

import (
	"fmt"
	"slices"
	"time"
)

// DetectorOptions describe a node and its cluster to a [Detector].
type DetectorOptions struct {
	Cluster [16]byte
	// Key authenticates packets. It has at least 16 bytes.
	Key  []byte
	Self string
	// Boot must differ for each run of the daemon.
	Boot uint64
	// Nodes names every node, Self included.
	Nodes []string
	// Targets names those whose reports are wanted, beside any that are published.
	Targets    []string
	Timing     Timing
	ConfigHash uint64
	// SerialPeer is the node at the other end of the serial line, if there is one.
	SerialPeer string
}

// Channel is one way to reach peers.
type Channel struct {
	Kind Kind
	// Board names the board of a disk channel.
	Board string
}

// Packet is to be sent on a channel, and then passed to [Detector.Sent]. It may
// be dropped unreported in favour of a later one with the same Channel and To.
type Packet struct {
	Channel Channel
	// To is empty on a board. It is this node's own name in the reply to a
	// twin, which goes to where the twin's packet came from.
	To   string
	Data []byte
	// Probe says that an answer is awaited from now on.
	Probe bool

	sequence uint64
}

// Change is a difference in a peer, other than in Silence or a report's Index.
type Change struct{ Before, After Peer }

// Output is the result of a tick.
type Output struct {
	Packets []Packet
	// Deadline is when the next tick is due, if no input comes first.
	Deadline time.Duration
	Changes  []Change
	// Changed is set with Changes, and for a change of link, twin or membership.
	Changed bool
}

// standing is how this node stands with its reference hosts.
type standing uint8

// The standings. The first also serves when there are no reference hosts.
const (
	referencesUnknown standing = iota
	referencesReached
	referencesLost
)

// Detector runs the tiers and gives the verdicts. It is a pure state machine:
// the same calls give the same results. Times are readings of one monotonic
// clock with any origin. Inputs only record; call [Detector.Tick] after each,
// and at the deadline that it returns. It is not safe for concurrent use.
type Detector struct {
	codec      *codec
	self       string
	short      uint32
	boot       uint64
	timing     Timing
	serialPeer string

	nodes, targets names
	peers          []*peer
	boards         []*board

	reports    []ownReport
	configHash uint64
	linkDown   bool
	references standing
	leaving    bool

	started, now       time.Duration
	deadline, nextBeat time.Duration
	// awake is when this node last started, thawed or changed its timing.
	// Silence from before then is its own doing.
	awake    time.Duration
	sequence uint64

	twin     twin
	rejected Rejected
	changed  bool
}

// NewDetector returns a detector that starts at now, with its link up.
func NewDetector(o DetectorOptions, now time.Duration) (*Detector, error) {
	if len(o.Key) < minKey {
		return nil, fmt.Errorf("the heartbeat key has %d bytes; it needs at least %d", len(o.Key), minKey)
	}
	d := &Detector{
		codec: newCodec(o.Key, o.Cluster), self: o.Self, short: shortName(o.Self), boot: o.Boot,
		serialPeer: o.SerialPeer, configHash: o.ConfigHash, started: now, deadline: now,
	}
	if err := d.setTiming(now, o.Timing); err != nil {
		return nil, err
	}
	if err := d.SetNodes(now, o.Nodes); err != nil {
		return nil, err
	}
	if o.SerialPeer != "" && d.peer(o.SerialPeer) == nil {
		return nil, fmt.Errorf("the serial line leads to %q, which is not another node", o.SerialPeer)
	}
	if err := d.SetTargets(o.Targets); err != nil {
		return nil, err
	}
	return d, nil
}

// Tick draws the conclusions that are due at now.
func (d *Detector) Tick(now time.Duration) Output {
	d.now = now
	if now-d.deadline > d.timing.frozenAfter() {
		d.wake()
	}
	if now >= d.nextBeat {
		d.beatToAll()
		d.nextBeat += d.timing.Beat
		if d.nextBeat <= now {
			d.nextBeat = now + d.timing.Beat
		}
	}
	d.deadline = d.nextBeat

	var out Output
	for _, p := range d.peers {
		d.runTiers(p)
		d.runShortcut(p)
		d.reviewPaths(p)
		p.ruling = d.judge(p)
		if change, changed := d.show(p); changed {
			out.Changes = append(out.Changes, change)
		}
	}
	d.reviewTwin()
	out.Packets = d.packets()
	out.Deadline = d.deadline
	out.Changed, d.changed = d.changed || len(out.Changes) > 0, false
	return out
}

// reached reports whether t has come, and otherwise asks for a tick at t.
func (d *Detector) reached(t time.Duration) bool {
	if d.now >= t {
		return true
	}
	d.deadline = min(d.deadline, t)
	return false
}

// wake discards the evidence that a node which was not listening cannot have.
// Verdicts stand until new evidence replaces them.
func (d *Detector) wake() {
	d.awake = d.now
	for _, p := range d.peers {
		for _, path := range p.paths {
			path.strikes = strikes{}
			path.outlet.waitingSince = d.now
		}
		if p.shortcut.state == shortcutProbing {
			d.startShortcut(p)
		}
	}
}

// View returns the conclusions of the last tick, with silences measured at now.
func (d *Detector) View(now time.Duration) View {
	v := View{LinkUp: !d.linkDown, Uptime: now - d.started, Rejected: d.rejected, Peers: make([]Peer, len(d.peers))}
	for i, p := range d.peers {
		v.Peers[i] = p.shown
		v.Peers[i].Silence, v.Peers[i].Uptime = now-p.alive, time.Duration(p.said.GetSent())
	}
	if d.twin.live {
		v.Twin, v.TwinUptime = true, now-d.twin.started
	}
	return v
}

func (d *Detector) peer(name string) *peer {
	if i := slices.IndexFunc(d.peers, func(p *peer) bool { return p.name == name }); i >= 0 {
		return d.peers[i]
	}
	return nil
}
