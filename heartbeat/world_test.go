package heartbeat

import (
	"errors"
	"slices"
	"testing"
	"time"

	"hamds/internal/rig"
)

var (
	testKey     = []byte("0123456789abcdef0123456789abcdef")
	testCluster = [16]byte{1, 2, 3}

	onNetwork = Channel{Kind: KindNetwork}
	onSerial  = Channel{Kind: KindSerial}
	onDisk    = Channel{Kind: KindDisk, Board: "mdt0"}
)

func profile(t testing.TB, name string) Timing {
	t.Helper()
	timing, ok := Profile(name)
	if !ok {
		t.Fatalf("no profile %q", name)
	}
	return timing
}

// world runs detectors on a fake clock, over channels with no delay.
type world struct {
	t      *testing.T
	now    time.Duration
	timing Timing
	// The serial line joins the first two hosts.
	hosts        []*host
	serial, disk bool
	boots        uint64

	faults map[leg]fault
	// parked holds the packets of held and hung legs, and tape all that were delivered.
	parked, tape []flight
	onChange     func(observer string, c Change)
}

type host struct {
	name string
	// detector is nil while no daemon runs.
	detector         *Detector
	deadline         time.Duration
	frozen, linkDown bool
	poked            bool
	inbox            []flight
}

// leg is one direction of one kind of channel, from a host to all others.
type leg struct {
	kind Kind
	from string
}

type fault string

const (
	dropping fault = "drop"
	holding  fault = "hold"
	failing  fault = "fail"
	hanging  fault = "hang"
)

type flight struct {
	from *host
	Packet
}

func newWorld(t *testing.T, timing Timing, channels []string, names ...string) *world {
	w := &world{
		t: t, timing: timing, faults: make(map[leg]fault), onChange: func(string, Change) {},
		serial: slices.Contains(channels, "serial"), disk: slices.Contains(channels, "disk"),
	}
	for _, name := range names {
		w.hosts = append(w.hosts, &host{name: name})
	}
	return w
}

func (w *world) host(name string) *host {
	i := slices.IndexFunc(w.hosts, func(h *host) bool { return h.name == name })
	if i < 0 {
		w.t.Fatalf("no host %q", name)
	}
	return w.hosts[i]
}

func (w *world) boot(h *host) {
	w.boots++
	o := DetectorOptions{Cluster: testCluster, Key: testKey, Self: h.name, Boot: w.boots, Timing: w.timing, Targets: []string{"mdt0"}}
	for _, other := range w.hosts {
		o.Nodes = append(o.Nodes, other.name)
	}
	if i := slices.Index(w.hosts, h); w.serial && i < 2 {
		o.SerialPeer = w.hosts[1-i].name
	}
	d, err := NewDetector(o, w.now)
	rig.Must(w.t, err)
	if w.disk {
		rig.Must(w.t, d.AddBoard(w.now, onDisk.Board, o.Nodes))
	}
	d.SetLink(!h.linkDown)
	h.detector, h.poked, h.frozen, h.inbox = d, true, false, nil
}

func (w *world) bootAll() *world {
	for _, h := range w.hosts {
		w.boot(h)
	}
	w.run(0)
	return w
}

func (w *world) setLink(h *host, up bool) {
	h.linkDown, h.poked = !up, true
	h.detector.SetLink(up)
}

func (w *world) sees(observer, name string) Peer {
	p, _ := w.host(observer).detector.View(w.now).Peer(name)
	return p
}

func (w *world) run(d time.Duration) {
	end := w.now + d
	for ticksAtOnce := 0; ; {
		next := end + 1
		for _, h := range w.hosts {
			if h.detector == nil || h.frozen {
				continue
			}
			if h.poked || len(h.inbox) > 0 || h.deadline <= w.now {
				w.step(h)
				next = w.now
			}
			next = min(next, h.deadline)
		}
		if next > end {
			w.now = end
			return
		}
		if ticksAtOnce++; next > w.now {
			w.now, ticksAtOnce = next, 0
		} else if ticksAtOnce > 1000 {
			w.t.Fatalf("the detectors never settle at %v", w.now)
		}
	}
}

// step takes in one packet at a time, as a monitor may tick between any two.
func (w *world) step(h *host) {
	if len(h.inbox) > 0 && !h.poked {
		f := h.inbox[0]
		h.inbox = h.inbox[1:]
		// The view counts rejections.
		_ = h.detector.Receive(w.now, f.Channel, f.Data)
	}
	out := h.detector.Tick(w.now)
	h.deadline, h.poked = out.Deadline, false
	for _, c := range out.Changes {
		w.onChange(h.name, c)
	}
	for _, p := range out.Packets {
		w.send(flight{h, p})
	}
}

func (w *world) send(f flight) {
	fault := w.faults[leg{f.Channel.Kind, f.from.name}]
	var err error
	switch {
	case fault == hanging:
		w.parked = append(w.parked, f)
		return
	case fault == failing || f.Channel == onNetwork && f.from.linkDown:
		err = errors.New("cannot send")
	case fault == holding:
		w.parked = append(w.parked, f)
	case fault != dropping:
		w.tape = append(w.tape, f)
		w.deliver(f)
	}
	if f.from.detector != nil {
		f.from.detector.Sent(w.now, f.Packet, err)
		f.from.poked = true
	}
}

func (w *world) deliver(f flight) {
	for _, h := range w.hosts {
		if h.detector == nil || h == f.from || f.To != "" && f.To != h.name || f.Channel == onNetwork && h.linkDown {
			continue
		}
		if f.Channel == onDisk && h.frozen {
			h.inbox = slices.DeleteFunc(h.inbox, func(o flight) bool { return o.Channel == onDisk && o.from == f.from })
		}
		h.inbox = append(h.inbox, f)
	}
}

func (w *world) mend(l leg) {
	was, parked := w.faults[l], w.parked
	delete(w.faults, l)
	w.parked = nil
	for _, f := range parked {
		switch {
		case l != leg{f.Channel.Kind, f.from.name}:
			w.parked = append(w.parked, f)
		case was == hanging:
			w.send(f)
		default:
			w.deliver(f)
		}
	}
}
