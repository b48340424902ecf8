package state

import (
	"cmp"
	"slices"
	"syscall"
)

// maxDeadlockSearch bounds the owners that one search for a cycle visits.
const maxDeadlockSearch = 64

// A wait is a place in a file's queue. It has a token once it is granted.
type wait struct {
	rangeLock
	slot   uint32
	ticket uint64
}

func (w *wait) queued() bool { return w.token == 0 }

func findWait(waits []*wait, ticket uint64) (int, bool) {
	return slices.BinarySearchFunc(waits, ticket, func(w *wait, ticket uint64) int { return cmp.Compare(w.ticket, ticket) })
}

func withWait(waits []*wait, w *wait) []*wait {
	at, _ := findWait(waits, w.ticket)
	return slices.Insert(waits, at, w)
}

func withoutWait(waits []*wait, w *wait) []*wait {
	at, _ := findWait(waits, w.ticket)
	return slices.Delete(waits, at, at+1)
}

func (s *State) addWait(ses *session, w *wait) {
	ses.waits = withWait(ses.waits, w)
	s.rest.add(s.waitItem(w))
	if w.queued() {
		fl := s.locksOf(w.slot)
		fl.queue = withWait(fl.queue, w)
		s.lockCount++
	}
}

func (s *State) dropWait(ses *session, w *wait) {
	ses.waits = withoutWait(ses.waits, w)
	s.rest.drop(s.waitItem(w))
	if w.queued() {
		fl := s.locks[w.slot]
		fl.queue = withoutWait(fl.queue, w)
		s.lockCount--
		s.settled = append(s.settled, w.ticket)
	}
}

// grantWaiting grants what has become grantable on a file, first come first
// served, and lets go of the file if nothing needs it any more.
func (s *State) grantWaiting(slot uint32) {
	if fl := s.locks[slot]; fl != nil {
		for i := 0; i < len(fl.queue); i++ {
			w := fl.queue[i]
			if !fl.grantable(&w.rangeLock, fl.queue[:i]) {
				continue
			}
			ses, again := s.sessions[w.session], fl.mayFreeEarlier(i)
			s.dropWait(ses, w)
			w.token = s.grant(slot, w.rangeLock)
			s.addWait(ses, w)
			if i--; again {
				i = -1
			}
		}
		if len(fl.held) == 0 && len(fl.queue) == 0 {
			delete(s.locks, slot)
		}
	}
	s.reap(slot)
}

// mayFreeEarlier reports whether granting wait i can make an earlier one grantable: by
// weakening what its owner holds, or by letting that owner's own wait pass the queue.
func (fl *fileLocks) mayFreeEarlier(i int) bool {
	w := fl.queue[i]
	if from, to := fl.heldBy(w.owner); from < to {
		return w.shared
	}
	return slices.ContainsFunc(fl.queue[:i], func(earlier *wait) bool { return earlier.owner == w.owner })
}

// endWait withdraws a wait, or collects its token if it has been granted.
func (s *State) endWait(ses *session, ticket uint64) syscall.Errno {
	at, found := findWait(ses.waits, ticket)
	if !found {
		return syscall.ENOENT
	}
	w := ses.waits[at]
	s.dropWait(ses, w)
	s.reply.Number = w.token
	s.grantWaiting(w.slot)
	return 0
}

// wouldDeadlock follows holders to what they wait for, looking for a way back
// to the owner of want. Like the kernel's, the search is bounded and may miss
// a long cycle.
func (s *State) wouldDeadlock(slot uint32, want *rangeLock) bool {
	pending := []*wait{{rangeLock: *want, slot: slot}}
	var seen []owner
	for ; len(pending) > 0; pending = pending[1:] {
		w := pending[0]
		for _, l := range s.locks[w.slot].held {
			if !l.conflicts(&w.rangeLock) || slices.Contains(seen, l.owner) {
				continue
			}
			if l.owner == want.owner {
				return true
			}
			if len(seen) == maxDeadlockSearch {
				return false
			}
			seen = append(seen, l.owner)
			for _, next := range s.sessions[l.session].waits {
				if next.queued() && next.owner == l.owner {
					pending = append(pending, next)
				}
			}
		}
	}
	return false
}

// Waiting reports whether a session's ticket is still in a queue.
func (s *State) Waiting(session, ticket uint64) bool {
	ses := s.sessions[session]
	if ses == nil {
		return false
	}
	at, found := findWait(ses.waits, ticket)
	return found && ses.waits[at].queued()
}

// Settled returns the tickets that left their queues in the last batch. The
// next batch overwrites the slice.
func (s *State) Settled() []uint64 { return s.settled }
