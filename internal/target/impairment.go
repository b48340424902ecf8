package target

import (
	"slices"
	"time"

	"hamds/failover"
	"hamds/heartbeat"
	"hamds/internal/admin"
)

// An impairment keeps clients from a target that this node holds.
type impairment struct {
	// since is zero if there is none. cause is empty for a stop or a start in good order,
	// which belongs to the outage of a move.
	since         time.Time
	cause, reason string
}

// availability is what the controller knows that bears on the outage account.
type availability struct {
	impaired impairment
	// standbyAt is when some standby was last known to be ready.
	standbyReady bool
	standbyAt    time.Time
	// heard is the last that is known of a holder which is judged dead.
	heard time.Time
	// fault is the journal's latest, and faultAt when it was last seen.
	fault   string
	faultAt time.Time
	// peerStarted is the earliest start of a standby's daemon, or zero.
	peerStarted time.Time
}

// assess updates c.availability, and reports whether the replica should look at it now.
func (c *controller) assess(d failover.Decision, obs failover.Observation, f facts, policy failover.Policy) (changed bool) {
	a, old, now := &c.availability, c.availability, time.Now()
	found := c.impairment(d, obs, policy)
	if a.impaired = found; !found.since.IsZero() && !old.impaired.since.IsZero() {
		a.impaired.since = old.impaired.since
	}
	if f.fault != heartbeat.NoFault {
		a.fault, a.faultAt = f.trouble, now
	}
	a.standbyReady, a.peerStarted = false, time.Time{}
	for _, name := range policy.Nodes {
		p, _ := obs.View.Peer(name)
		report, _ := p.Report(c.name)
		if report.Role == heartbeat.Standby && !p.Verdict.Dead() {
			if started := now.Add(-p.Silence - p.Uptime); a.peerStarted.IsZero() || started.Before(a.peerStarted) {
				a.peerStarted = started
			}
			if report.Ready {
				a.standbyReady, a.standbyAt = true, later(a.standbyAt, now.Add(-p.Silence))
			}
		}
	}
	switch holder, _ := obs.View.Peer(obs.Holder); {
	case !holder.Heard || !holder.Verdict.Dead():
		a.heard = time.Time{}
	case !a.heard.IsZero():
	case holder.Verdict == heartbeat.PeerProcess && holder.Silence <= policy.Timing.Beat+policy.Timing.ShortProbe:
		// It missed no beat, and its connection broke one probe ago.
		a.heard = now.Add(-min(holder.Silence, policy.Timing.ShortProbe))
	default:
		a.heard = now.Add(-holder.Silence)
	}
	return a.impaired.since != old.impaired.since || a.impaired.cause != old.impaired.cause || a.standbyReady != old.standbyReady
}

func (c *controller) impairment(d failover.Decision, obs failover.Observation, policy failover.Policy) impairment {
	_, verdict := c.machine.Gravest()
	switch condition := obs.Resources.Condition; {
	case obs.Role != heartbeat.Active && obs.Role != heartbeat.Starting:
	case !obs.View.LinkUp, verdict == heartbeat.LocalNIC:
		return impairment{time.Now(), string(heartbeat.LocalNIC), c.self + " is cut off from the network"}
	case c.group == nil, policy.ObserveOnly:
	case d.Report.Role == heartbeat.Stopping:
		return impairment{since: time.Now()}
	case condition != failover.Running && condition != failover.Unclear:
		return impairment{time.Now(), admin.CauseResource, d.Reason.String()}
	case slices.ContainsFunc(c.resourceStatus(), recovering):
		return impairment{time.Now(), admin.CauseResource, "Lustre waits for its clients to replay their requests"}
	}
	return impairment{}
}

func recovering(r admin.ResourceStatus) bool {
	return r.Recovery != nil && r.Recovery.Status != "COMPLETE" && r.Recovery.Status != "INACTIVE"
}
