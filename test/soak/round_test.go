package soak

import (
	"slices"
	"time"

	"hamds/internal/admin"
	"hamds/internal/rig"
	"hamds/internal/testbed"
)

const (
	// roundsPerTakeover bounds a soak whose faults move nothing.
	roundsPerTakeover = 50
	// A fault that should move the target lasts until it has, or for longFault: a
	// second fault or a back-off may stand in the way. Others last up to briefFault.
	longFault  = 4 * time.Second
	briefFault = 1200 * time.Millisecond
	// linger is how long a fault may outlast its takeover.
	linger = 150 * time.Millisecond
)

// endure goes on until there have been that many more takeovers.
func (s *site) endure(faults []fault, takeovers int) {
	s.t.Helper()
	goal := s.tally.takeovers + takeovers
	for rounds := 0; s.tally.takeovers < goal; rounds++ {
		if rounds == roundsPerTakeover*takeovers {
			s.t.Fatalf("%d rounds have not brought %d takeovers", rounds, takeovers)
		}
		s.round(faults)
	}
}

// round strikes one node, and sometimes another while the first is out. It draws the
// same numbers whatever the cluster does.
func (s *site) round(faults []fault) {
	s.t.Helper()
	oneIn := func(n int) bool { return s.random.IntN(n) == 0 }
	upTo := func(d time.Duration) time.Duration { return time.Duration(s.random.Int64N(int64(d))) }
	others := slices.DeleteFunc(slices.Clone(s.Nodes), func(n *testbed.Node) bool { return n == s.active })
	first, second := faults[s.random.IntN(len(faults))], faults[s.random.IntN(len(faults))]
	victim, bystander := s.active, others[s.random.IntN(len(others))]
	if oneIn(8) {
		victim, bystander = bystander, victim
	}
	limit := upTo(briefFault)
	if !oneIn(8) && first.moves && victim == s.active {
		limit = longFault
	}

	epoch := s.epoch
	mends := []func(){s.strike(first, victim)}
	s.last(limit, func() bool { return s.epoch > epoch })
	s.last(upTo(linger), never)
	if oneIn(6) && !first.alone && !second.alone {
		mends = append(mends, s.strike(second, bystander))
		s.last(upTo(briefFault), never)
	}
	for _, mend := range mends {
		mend()
	}
	s.settle()
}

func (s *site) strike(f fault, n *testbed.Node) (mend func()) {
	s.t.Logf("%s epoch %d on %s: %s %s", time.Now().Format("15:04:05.000"), s.epoch, s.active.Name, f.name, n.Name)
	s.tally.faults[f.name]++
	return f.strike(s, n)
}

func never() bool { return false }

// last lets the faults in force go on for a time, or until they have done enough.
func (s *site) last(limit time.Duration, enough func() bool) {
	s.t.Helper()
	for end := time.Now().Add(limit); time.Now().Before(end); time.Sleep(min(lookEvery, time.Until(end))) {
		if s.look(); enough() {
			return
		}
	}
}

// settle waits for the service to return, and checks all that the clients were told.
func (s *site) settle() {
	s.t.Helper()
	answered := s.load.Goal(2)
	s.Eventually("the service returns", func() bool { return s.whole() && answered() })
	s.locks.checkHeld()
	s.load.Audit(func() { s.Eventually("the replicas are at one index", s.converged) })
	s.tally.steps, s.tally.grants = s.load.Acknowledged(), s.locks.grants.Load()
}

func (s *site) finish() {
	s.t.Helper()
	s.Eventually("the cluster is healthy", func() bool { return s.whole() && s.Status().Health == admin.HealthOK })
	s.load.Stop()
	rig.Must(s.t, s.locks.held.Unlock(s.Context()))
}
