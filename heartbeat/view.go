package heartbeat

import "time"

// Kind is a type of channel.
type Kind string

// The kinds of channel. Serial and disk are the secondary ones.
const (
	KindNetwork Kind = "network"
	KindSerial  Kind = "serial"
	KindDisk    Kind = "disk"
)

// Peer is what this node knows about another. Its map and slice are shared
// between snapshots and must not be changed.
type Peer struct {
	Name    string
	Verdict Verdict
	Cause   Cause
	// Tier is 0 while beats arrive, then 1 for missed beats, 2 for network
	// probes and 3 for secondary probes, where it stays until beats return.
	Tier int
	// Heard is whether it was ever heard since this node started.
	Heard bool
	Boot  uint64
	// Silence is the time since it was last known alive on any channel, or
	// since this node started.
	Silence time.Duration
	// Uptime is how long its daemon had run when it was last heard. A View has it, and a Change does not.
	Uptime time.Duration
	// Leaving is whether it said goodbye.
	Leaving       bool
	ConfigDiffers bool
	// LinkUp is what it last said about its own link.
	LinkUp bool
	// Channels says which of the kinds configured for this peer are up.
	Channels map[Kind]bool
	// Reports are its newest. They outlive the peer: mind the verdict.
	Reports []Report
}

// Report returns the peer's newest report on a target.
func (p Peer) Report(target string) (Report, bool) {
	for _, r := range p.Reports {
		if r.Target == target {
			return r, true
		}
	}
	return Report{}, false
}

// VerdictFor is the verdict as it bears on one target.
func (p Peer) VerdictFor(target string) Verdict {
	if r, _ := p.Report(target); r.Fault != NoFault && (p.Verdict == Healthy || p.Verdict == SecondaryDown) {
		return PeerService
	}
	return p.Verdict
}

// Rejected counts the packets that were dropped, by cause.
type Rejected struct {
	Unauthenticated, Malformed, Stale, OtherCluster uint64
}

// View is a snapshot of what this node knows. It never changes.
type View struct {
	LinkUp bool
	// Peers are in the order of the configured nodes.
	Peers []Peer
	// Twin is whether another daemon is running under this node's name.
	Twin bool
	// Uptime and TwinUptime are taken at the same instant, so that the younger
	// twin can exit. TwinUptime is zero unless Twin is set.
	Uptime, TwinUptime time.Duration
	Rejected           Rejected
}

// Peer returns the peer with the given name.
func (v View) Peer(name string) (Peer, bool) {
	for _, p := range v.Peers {
		if p.Name == name {
			return p, true
		}
	}
	return Peer{}, false
}

// Board is a disk channel: one block for each member on shared storage.
// Either method may block for ever. Post and Read run concurrently with each
// other, but never with themselves.
type Board interface {
	// Post overwrites this node's block with a packet of at most 4000 bytes.
	Post(packet []byte) error
	// Read returns the latest packet of each member by name, this node's
	// included. The result need only stay valid until the next Read.
	Read() (map[string][]byte, error)
}
