package heartbeat

// Verdict is what the evidence says has happened to a peer.
type Verdict string

// The verdicts.
const (
	// Unknown: not heard since this node started, and the tiers have not run out.
	Unknown Verdict = "unknown"
	// Healthy: beats arrive, or the tiers have not run out.
	Healthy Verdict = "healthy"
	// LocalNIC: this node is cut off from the network.
	LocalNIC Verdict = "local-nic"
	// PeerNIC: the peer is alive, and cut off from the network.
	PeerNIC Verdict = "peer-nic"
	// Network: the peer is alive, the network between has failed, and neither is better placed.
	Network Verdict = "network"
	// PeerDown: silence on every channel.
	PeerDown Verdict = "peer-down"
	// PeerProcess: the peer's daemon has gone from a host that is up.
	PeerProcess Verdict = "peer-process"
	// PeerService: beats arrive and report a fault. Only [Peer.VerdictFor] gives it.
	PeerService Verdict = "peer-service"
	// SecondaryDown: the network is fine and a secondary channel is not.
	SecondaryDown Verdict = "secondary-down"
)

// Dead reports whether the verdict is that the peer's daemon no longer runs.
func (v Verdict) Dead() bool { return v == PeerDown || v == PeerProcess }

// Cause is the evidence that decided a verdict.
type Cause uint8

// The causes, by the verdict that they give.
const (
	NoCause Cause = iota // unknown, healthy

	LinkDown       // local-nic
	CannotSend     // local-nic
	LostReferences // local-nic

	PeerLinkDown       // peer-nic
	PeerCannotSend     // peer-nic
	PeerLostReferences // peer-nic

	NetworkSilent // network
	BothLinksDown // network
	OneWay        // network

	Silent // peer-down

	Refused     // peer-process
	SaidGoodbye // peer-process

	SerialSilent      // secondary-down
	DiskSilent        // secondary-down
	SecondariesSilent // secondary-down
)

// Explain gives the reason for the verdict in one sentence, with no full stop.
func (p Peer) Explain() string {
	switch p.Cause {
	case LinkDown:
		return "this node's link is down, so it cannot reach " + p.Name
	case CannotSend:
		return "this node cannot send to " + p.Name + " on the network"
	case LostReferences:
		return "this node reaches no reference host, so the fault is likelier here than at " + p.Name
	case PeerLinkDown:
		return p.Name + " says on a secondary channel that its link is down"
	case PeerCannotSend:
		return p.Name + " says on a secondary channel that it cannot send on the network"
	case PeerLostReferences:
		return p.Name + " has lost the reference hosts, which this node still reaches"
	case NetworkSilent:
		return p.Name + " is silent on the network but answers on a secondary channel, and neither side is better placed"
	case BothLinksDown:
		return "both this node and " + p.Name + " are cut off from the network"
	case OneWay:
		return p.Name + " is heard on the network but cannot hear this node there"
	case Silent:
		return p.Name + " is silent on every channel"
	case Refused:
		return p.Name + "'s host refuses connections, and a probe went unanswered"
	case SaidGoodbye:
		return p.Name + " said goodbye"
	case SerialSilent:
		return p.Name + " beats on the network but not on the serial line"
	case DiskSilent:
		return p.Name + " beats on the network but not on the shared disk"
	case SecondariesSilent:
		return p.Name + " beats on the network but on neither the serial line nor the shared disk"
	}
	switch {
	case !p.Heard:
		return p.Name + " has not been heard since this node started"
	case p.Tier > 0:
		return p.Name + " has missed beats, and the tiers have not run out"
	}
	return "beats arrive from " + p.Name
}

// ExplainFor gives the reason for [Peer.VerdictFor].
func (p Peer) ExplainFor(target string) string {
	if r, _ := p.Report(target); p.VerdictFor(target) == PeerService {
		return "beats arrive from " + p.Name + ", but it reports for " + target + ": " + r.Fault.String()
	}
	return p.Explain()
}
