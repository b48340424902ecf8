package heartbeat

import (
	"errors"
	"fmt"
	"slices"
	"time"
)

// maxBoards allows a board for each target.
const maxBoards = maxTargets

// Publish sets this node's report on a target. It returns whether more than
// the index changed, in which case the next tick beats on every channel.
func (d *Detector) Publish(r Report) (urgent bool, err error) {
	i := slices.IndexFunc(d.reports, func(o ownReport) bool { return o.Target == r.Target })
	if i >= 0 && d.reports[i].sameButIndex(r) {
		d.reports[i].Index = r.Index
		return false, nil
	}
	own := ownReport{Report: r, target: shortName(r.Target), offer: shortName(r.Offer)}
	if name, known := d.targets[own.target]; !known || name != r.Target {
		if err := d.targets.add("target", r.Target, maxTargets); err != nil {
			return false, err
		}
		d.rereadReports()
	}
	if i >= 0 {
		d.reports[i] = own
	} else {
		d.reports = append(d.reports, own)
	}
	d.beatToAll()
	return true, nil
}

// SetLink records whether this node's link is up.
func (d *Detector) SetLink(up bool) {
	if d.linkDown == !up {
		return
	}
	d.linkDown, d.changed = !up, true
	d.beatToAll()
	for _, p := range d.peers {
		// A link that comes and goes must refresh both directions while it can.
		// Sends that failed while it was down say nothing about it now.
		network := p.network().outlet
		network.ask, network.failed = up, network.failed && !up
	}
}

// setReferences records whether this node reaches any reference host.
func (d *Detector) setReferences(r standing) {
	if d.references != r {
		d.references = r
		d.beatToAll()
	}
}

// SetConfigHash sets the digest of this node's config, which peers compare with theirs.
func (d *Detector) SetConfigHash(hash uint64) {
	if d.configHash != hash {
		d.configHash = hash
		d.beatToAll()
	}
}

// Leave makes every later beat a goodbye. A twin says none, as peers would take
// it for the goodbye of the daemon that stays.
func (d *Detector) Leave() {
	if !d.twin.live {
		d.leaving = true
		d.beatToAll()
	}
}

// setTiming changes the timing, and starts any probes afresh.
func (d *Detector) setTiming(now time.Duration, t Timing) error {
	if err := t.Validate(); err != nil {
		return err
	}
	if t != d.timing {
		d.now, d.timing, d.nextBeat = now, t, now
		d.wake()
	}
	return nil
}

// SetTargets names the targets of the cluster, and withdraws this node's
// reports on any others.
func (d *Detector) SetTargets(targets []string) error {
	known, err := newNames("target", targets, maxTargets)
	if err != nil {
		return err
	}
	d.targets = known
	d.reports = slices.DeleteFunc(d.reports, func(r ownReport) bool { return known[r.target] != r.Target })
	d.rereadReports()
	d.beatToAll()
	return nil
}

// SetNodes names the nodes of the cluster. What is known of those that stay is kept.
func (d *Detector) SetNodes(now time.Duration, nodes []string) error {
	known, err := newNames("node", nodes, maxNodes)
	if err != nil {
		return err
	}
	if i := slices.IndexFunc(nodes, func(name string) bool { return len(name) > maxName }); i >= 0 {
		return fmt.Errorf("node name %q is longer than %d bytes", nodes[i], maxName)
	}
	if !slices.Contains(nodes, d.self) {
		return fmt.Errorf("this node, %q, is not among the nodes", d.self)
	}
	d.now = now
	var peers []*peer
	for _, name := range nodes {
		if p := d.peer(name); p != nil {
			peers = append(peers, p)
		} else if name != d.self {
			peers = append(peers, d.newPeer(name))
		}
	}
	d.nodes, d.peers, d.changed = known, peers, true
	d.rereadReports()
	return nil
}

// AddBoard adds a disk channel to the given nodes, present or still to be added.
func (d *Detector) AddBoard(now time.Duration, name string, members []string) error {
	channel := Channel{Kind: KindDisk, Board: name}
	switch {
	case name == "":
		return errors.New("a board has no name")
	case d.board(channel) != nil:
		return fmt.Errorf("board %q is listed twice", name)
	case len(d.boards) == maxBoards:
		return fmt.Errorf("board %q is one more than the limit of %d", name, maxBoards)
	case !slices.Contains(members, d.self):
		return fmt.Errorf("this node, %q, is not a member of board %q", d.self, name)
	}
	b := &board{outlet: outlet{channel: channel, due: true}, members: slices.Clone(members)}
	d.boards = append(d.boards, b)
	for _, p := range d.peers {
		p.join(b, now)
	}
	return nil
}

func (d *Detector) rereadReports() {
	for _, p := range d.peers {
		p.reports = reportsIn(p.said, d.targets, d.nodes)
	}
}
