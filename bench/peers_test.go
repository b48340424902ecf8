package bench

import (
	"fmt"
	"slices"
	"sync"
	"testing"
	"time"

	"hamds/internal/rig"
)

// BenchmarkPeers has HAMDS, Pacemaker and keepalived each move an address between two
// hosts, under the same faults and the same probe. To be fair to the peers:
//
//   - HAMDS and Pacemaker fence through one PDU agent, which cuts the power at once.
//     keepalived fences nothing, and neither peer has a journal to claim.
//   - A fault waits until every cluster is at rest, and no node returns while a gap
//     is being measured.
//   - The dead host follows a planned move, so it is not Pacemaker's designated
//     controller, and costs no election. Pacemaker's files are in memory.
//   - Tuned keepalived has priority 254, which all but removes VRRP's skew time.
//   - No product has real-time priority. A round in which a false alarm came first is
//     shown as lost, and is run again.
//
// A killed daemon is all of a product's processes on a host that stays up, and nothing
// restarts them. The address goes on answering there, for HAMDS until its lifetime ends
// and under keepalived for ever, so the row also gives the time until it has moved.
// HAMDS waits out restart_grace first, which is 10 s by default and 0 s when tuned.
func BenchmarkPeers(b *testing.B) {
	needSandbox(b)
	needPacemaker(b)
	rig.NeedProgram(b, "keepalived", "keepalived")

	var (
		pacemakerDefault  = newEntrant("Pacemaker, defaults", pacemakerWith(""))
		keepalivedDefault = newEntrant("keepalived, 1 s adverts", keepalivedWith())
		standard          = newEntrant("HAMDS, standard", hamdsWith("standard", ""))
		standardClient    = newEntrant("HAMDS, standard, its own client", hamdsWith("standard", ""))
		pacemakerTuned    = newEntrant("Pacemaker, token 500 ms", pacemakerWith("token: 500"))
		keepalivedTuned   = newEntrant("keepalived, 0.1 s adverts", keepalivedWith("version 3", "advert_int 0.1", "priority 254"))
		fast              = newEntrant("HAMDS, fast", hamdsWith("fast", "restart_grace: 0s"))
		fastClient        = newEntrant("HAMDS, fast, its own client", hamdsWith("fast", "restart_grace: 0s"))
	)
	standardClient.ownClient, fastClient.ownClient = true, true
	// The defaults go first, so that the tuned run while they wait.
	field := []*entrant{standard, standardClient, pacemakerDefault, keepalivedDefault, fast, fastClient, pacemakerTuned, keepalivedTuned}
	compete(b, field, killedDaemon, plannedMove, deadHost)

	for _, m := range []*mishap{deadHost, plannedMove, killedDaemon} {
		for _, e := range field {
			mishapFigure(b, e, m)
		}
	}
	for _, e := range field {
		if !e.ownClient && len(e.mib) > 0 {
			figure("Peers: a node, "+e.name, fmt.Sprintf("%.0f MiB, processes: %.0f", median(e.mib), median(e.processes)), "", true)
		}
	}
	below := func(ratio float64) bool { return ratio < 1 }
	ratioFigure(standard, pacemakerDefault, "≤ 0.45×", func(ratio float64) bool { return ratio <= 0.45 })
	ratioFigure(standard, keepalivedDefault, "< 1×", below)
	ratioFigure(fast, pacemakerTuned, "", below)
	ratioFigure(fast, keepalivedTuned, "< 1×", below)
}

// compete deals each entrant each fault for the number of rounds, in the order given.
func compete(b *testing.B, field []*entrant, mishaps ...*mishap) {
	const spareRounds = 2
	wanted := rounds(b)
	for _, e := range field {
		b.Cleanup(e.retire)
	}
	for range wanted + spareRounds {
		for _, m := range mishaps {
			heat(b, slices.DeleteFunc(slices.Clone(field), func(e *entrant) bool { return len(e.gaps[m]) >= wanted }), m)
		}
	}
}

// heat deals one fault to each entrant. Each has the machine to itself until a short
// gap would be over, so only long waits overlap.
func heat(b *testing.B, field []*entrant, m *mishap) {
	const shortGap = 400 * time.Millisecond
	var all sync.WaitGroup
	for _, e := range field {
		all.Go(func() { e.prepare(b) })
	}
	all.Wait()
	for _, e := range field {
		turn := make(chan struct{})
		yield := sync.OnceFunc(func() { close(turn) })
		all.Go(func() {
			defer yield()
			e.measure(m, func() { time.AfterFunc(shortGap, yield) })
		})
		<-turn
	}
	all.Wait()
}

func mishapFigure(b *testing.B, e *entrant, m *mishap) {
	gaps, measured := e.gaps[m], "no figure"
	if len(gaps) == 0 {
		b.Errorf("%s lost every round of the %s", e.name, m.name)
	} else {
		measured = fmt.Sprintf("%s, at worst %s", millis(median(gaps)), millis(slices.Max(gaps)))
		if m == killedDaemon && !e.ownClient {
			measured += "; moved after " + millis(median(e.moves[m]))
		}
	}
	if e.lost[m] > 0 {
		measured += fmt.Sprintf("; %d of %d rounds LOST", e.lost[m], e.lost[m]+len(gaps))
	}
	figure(fmt.Sprintf("Peers: %s, %s", m.name, e.name), measured, "", true)
}

// ratioFigure compares the median gaps after a dead host.
func ratioFigure(ours, theirs *entrant, target string, meets func(ratio float64) bool) {
	what := fmt.Sprintf("Peers: dead host, %s, against %s", ours.name, theirs.name)
	if len(ours.gaps[deadHost]) == 0 || len(theirs.gaps[deadHost]) == 0 {
		figure(what, "no figure", target, false)
		return
	}
	ratio := median(ours.gaps[deadHost]).Seconds() / median(theirs.gaps[deadHost]).Seconds()
	figure(what, fmt.Sprintf("%.2f×", ratio), target, meets(ratio))
}
