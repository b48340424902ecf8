package heartbeat

import (
	"slices"
	"time"
)

type ruling struct {
	verdict Verdict
	cause   Cause
}

// placement is which of two live nodes is better connected, as the ruling that
// would follow if the network between them failed.
type placement struct {
	ruling
	since time.Duration
}

func (r ruling) byReferences() bool {
	return r.cause == LostReferences || r.cause == PeerLostReferences
}

// judge returns the standing ruling whenever the evidence is incomplete, so a
// verdict never passes through a third on its way to the next.
func (d *Detector) judge(p *peer) ruling {
	cutOff := d.reviewCutOff(p)
	settled := d.reviewPlacement(p, cutOff)
	// The peer's tiers may have run out while this node was away.
	p.unheard = p.notes&noteDeaf != 0 && (p.unheard || d.reached(max(p.opened, d.awake)+d.timing.VerdictAfter()))

	gone := p.says(flagLeaving) || p.shortcut.state == shortcutUnanswered
	silent := d.silentEverywhere(p)
	switch {
	case cutOff != NoCause && (silent || gone && p.deaf):
		return ruling{LocalNIC, cutOff}
	case p.says(flagLeaving):
		return ruling{PeerProcess, SaidGoodbye}
	case gone:
		return ruling{PeerProcess, Refused}
	case silent:
		return d.judgeSilence(p)
	case !p.heard || d.reached(p.alive+d.timing.probesAfter()):
		return p.ruling
	case p.deaf && !slices.ContainsFunc(p.secondaries(), func(path *path) bool { return d.answers(p, path) }):
		return p.ruling
	case p.deaf || p.unheard:
		return p.judgeNetwork(settled)
	}
	return p.judgeBeating(settled, p.tier == 0 && d.reached(p.returned+d.timing.settleAfter()))
}

// judgeSilence rules on a peer that is silent everywhere. With only the network
// to go by, its silence counts only while this node was properly connected.
func (d *Detector) judgeSilence(p *peer) ruling {
	secondOpinion := slices.ContainsFunc(p.secondaries(), func(path *path) bool { return !d.broken(path.outlet) })
	if !secondOpinion && p.cutOff != NoCause && !d.reached(p.cutOffAt+d.timing.VerdictAfter()) {
		return ruling{LocalNIC, p.cutOff}
	}
	return ruling{PeerDown, Silent}
}

// judgeNetwork rules on a live peer when the network has failed in either direction.
func (p *peer) judgeNetwork(settled bool) ruling {
	placed := p.placement.ruling
	blamed := p.ruling.verdict == LocalNIC || p.ruling.verdict == PeerNIC
	switch {
	case placed.cause == BothLinksDown, settled && placed.verdict != Network:
		return placed
	case !settled && blamed && (placed.verdict == Network || placed.verdict == p.ruling.verdict):
		// A link that has just come back needs a moment to carry beats.
		return p.ruling
	case p.deaf:
		return ruling{Network, NetworkSilent}
	}
	return ruling{Network, OneWay}
}

// judgeBeating rules on a live peer whose tiers have not run out. It is steady
// if it is neither missing beats nor just back from a silence.
func (p *peer) judgeBeating(settled, steady bool) ruling {
	placed := p.placement.ruling
	serial, disk := p.kindDown(KindSerial), p.kindDown(KindDisk)
	switch {
	case settled && placed.byReferences():
		return placed
	case p.ruling.byReferences() && placed.verdict == p.ruling.verdict:
		return p.ruling
	case !steady && (p.ruling.verdict == Healthy || p.ruling.verdict == SecondaryDown):
		// Its channels neither fall silent nor return at the same instant.
		return p.ruling
	case serial && disk:
		return ruling{SecondaryDown, SecondariesSilent}
	case serial:
		return ruling{SecondaryDown, SerialSilent}
	case disk:
		return ruling{SecondaryDown, DiskSilent}
	}
	return ruling{Healthy, NoCause}
}

// reviewCutOff returns why this node cannot use the network to reach the peer,
// and remembers that or, failing it, the loss of the reference hosts.
func (d *Detector) reviewCutOff(p *peer) Cause {
	cause := NoCause
	switch {
	case d.linkDown:
		cause = LinkDown
	case d.broken(p.network().outlet):
		cause = CannotSend
	case d.references == referencesLost:
		cause = LostReferences
	}
	if cause != NoCause {
		p.cutOff = cause
	}
	if cause != NoCause || p.cutOffNow {
		p.cutOffAt = d.now
	}
	p.cutOffNow = cause != NoCause
	if cause == LostReferences {
		return NoCause
	}
	return cause
}

// reviewPlacement reports whether the placement has held long enough to count:
// carriers return at different times, and each side hears of the other's late.
func (d *Detector) reviewPlacement(p *peer, cutOff Cause) bool {
	peerCutOff := NoCause
	switch {
	case p.says(flagLinkDown):
		peerCutOff = PeerLinkDown
	case p.notes&noteCannotSend != 0:
		peerCutOff = PeerCannotSend
	}
	placed := ruling{verdict: Network}
	switch {
	case cutOff != NoCause && peerCutOff != NoCause:
		placed.cause = BothLinksDown
	case cutOff != NoCause:
		placed = ruling{LocalNIC, cutOff}
	case peerCutOff != NoCause:
		placed = ruling{PeerNIC, peerCutOff}
	case d.references == referencesLost && p.says(flagReached):
		placed = ruling{LocalNIC, LostReferences}
	case d.references == referencesReached && p.says(flagLost):
		placed = ruling{PeerNIC, PeerLostReferences}
	}
	if placed.verdict != p.placement.verdict || placed.byReferences() != p.placement.byReferences() {
		p.placement.since = d.now
	}
	p.placement.ruling = placed
	if placed.byReferences() {
		return d.reached(p.placement.since + d.timing.referencesSettleAfter())
	}
	return d.reached(p.placement.since + d.timing.settleAfter())
}
