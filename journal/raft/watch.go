package raft

import (
	"context"
	"fmt"
	"slices"
	"time"

	hraft "github.com/hashicorp/raft"

	"hamds/internal/wire"
)

const (
	choreEvery = time.Second
	// witnessLog is how much log a witness gathers before it asks for a snapshot.
	witnessLog = 32 << 20
)

// watchDisk stands the member down when a write hangs. The library would go on
// sending heartbeats, and so lead for ever and commit nothing.
func (g *group) watchDisk() {
	const checks = 8
	limit := g.log.opts.Timing.Disk
	// Checks are counted, not time, which also passes for a frozen process.
	for last, stuck := uint64(0), 0; sleep(g.ctx, limit/checks); {
		writes := g.store.writes.Load()
		if stuck++; writes != last || writes%2 == 0 {
			last, stuck = writes, 0
		}
		if stuck == checks {
			g.standDown(fmt.Errorf("a write to %s has hung for %v", g.store.path, limit))
		}
	}
}

// watchMembers keeps the status true, and shortens the wait for a first leader.
func (g *group) watchMembers() {
	timing := g.log.opts.Timing
	var without time.Duration
	for pause := 5 * time.Millisecond; sleep(g.ctx, pause); pause = min(2*pause, timing.Election/4) {
		g.noteProgress()
		_, leader := g.raft.LeaderWithID()
		if g.leading() || leader != "" && time.Since(g.raft.LastContact()) < timing.Election {
			without = 0
			g.log.setTrouble("")
			continue
		}
		began := time.Now()
		s := g.survey(g.ctx)
		trouble := s.trouble(g.log.opts.Target)
		if without += pause + min(time.Since(began), timing.Election); trouble == nil {
			g.log.setTrouble("")
		} else if without >= timing.Patience {
			g.log.setTrouble(trouble.Error())
		}
		if trouble == nil && s.leaderless() && s.best("") == s.self {
			g.elect(g.ctx, s, s.self)
		}
	}
}

func (s *survey) leaderless() bool {
	for _, st := range s.statuses {
		if st.Leader != "" {
			return false
		}
	}
	return true
}

// trouble says why a member that hears no leader will not hear one soon.
func (s *survey) trouble(target string) error {
	if st := s.statuses[s.leader]; st != nil {
		if !slices.Contains(st.Voters, s.self) && !slices.Contains(st.Learners, s.self) {
			return fmt.Errorf("%s is not a member of the journal of %s; run `hamonctl member add %[1]s`, or take it out of the config", s.self, target)
		}
		return fmt.Errorf("%s leads the journal, and does not get through to this node; check the network between the two", s.leader)
	}
	if !s.hasMajority() {
		return s.lackOfMajority()
	}
	for name, st := range s.statuses {
		if name != s.self && st.Leader != "" && s.statuses[st.Leader] == nil && time.Duration(st.ContactNanos) < s.fresh {
			return cutOff{st.Leader, name}
		}
	}
	return nil
}

// noteProgress marks the steps by which a member comes to count.
func (g *group) noteProgress() {
	id := g.id.Load()
	if id.CatchUp != nil && reaches(g.last(), id.CatchUp) {
		g.changeIdentity(func(id *wire.RaftIdentity) { id.CatchUp = nil })
	}
	if !id.Retired && g.log.ledger.current().retired {
		g.changeIdentity(func(id *wire.RaftIdentity) { id.Retired = true })
	}
	if g.log.Status().Behind && g.voting() && g.caughtUp() {
		g.log.mu.Lock()
		g.log.synced = true
		g.log.mu.Unlock()
	}
}

// caughtUp reports whether the ledger has all that was committed when this member
// first heard from a leader. A leader knows that only from an entry of its own term.
func (g *group) caughtUp() bool {
	commit, applied := g.raft.CommitIndex(), g.log.ledger.current().logIndex
	if commit == 0 || commit < g.leaderCommit.Load() || g.termAt(commit) != g.raft.CurrentTerm() {
		return false
	}
	for index := commit; index > applied; index-- {
		var log hraft.Log
		if g.cache.GetLog(index, &log) != nil || log.Type == hraft.LogCommand || log.Type == hraft.LogConfiguration {
			return applied >= g.leaderCommit.Load() && g.leaderCommit.Load() > 0
		}
	}
	return true
}

func (g *group) doChores() {
	for sleep(g.ctx, choreEvery) {
		if g.id.Load().Regrow {
			g.regrow()
		}
		if g.log.opts.Witness && g.log.ledger.status().LogBytes >= witnessLog {
			g.fetchSnapshot()
		}
	}
}

// regrow adds the other members to a journal that this one has rebuilt, as they appear.
func (g *group) regrow() {
	voters, _ := g.members()
	missing := slices.DeleteFunc(slices.Clone(g.log.opts.Voters()), func(name string) bool { return slices.Contains(voters, name) })
	if len(missing) == 0 {
		g.changeIdentity(func(id *wire.RaftIdentity) { id.Regrow = false })
	}
	for name, st := range g.log.peers.poll(g.ctx, missing, func(statuses) bool { return false }) {
		if st.Incarnation != g.id.Load().Incarnation {
			continue
		}
		ctx, cancel := context.WithTimeout(g.ctx, 10*time.Minute)
		if err := g.log.AddMember(ctx, name); err != nil {
			g.log.opts.Logger.Warn("a member could not be added to the rebuilt journal", "target", g.log.opts.Target, "member", name, "error", err)
		}
		cancel()
	}
}

func (g *group) fetchSnapshot() {
	s, newest := g.survey(g.ctx), g.log.ledger.snapshot().logIndex
	// The leader has enough to do.
	from := ""
	for name, st := range s.statuses {
		if st.SnapshotIndex > newest && s.able(name) && (from == "" || from == s.leader) {
			from = name
		}
	}
	if from == "" {
		return
	}
	if err := g.copySnapshot(from); err != nil {
		g.log.opts.Logger.Debug("a snapshot could not be copied", "target", g.log.opts.Target, "from", from, "error", err)
	}
}
