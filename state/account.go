package state

import (
	"cmp"
	"slices"

	"hamds/internal/wire"
)

const (
	// The account keeps at most maxOutages entries, in at most one part in accountShare
	// of the room for the state. Past that the oldest go, and Since moves on.
	maxOutages   = 8192
	accountShare = 64
	minOutages   = 4
)

// account is the record of outages. Its parts are replaced, never changed.
type account struct {
	// summary is nil until the first incarnation.
	summary *wire.Account
	entries []*wire.Outage
	bytes   uint64
}

// Account returns the summary, which may be nil, and the entries by id, on the same
// terms as Control.
func (s *State) Account() (*wire.Account, []*wire.Outage) {
	return s.account.summary, slices.Clip(s.account.entries)
}

func (s *State) setSummary(summary *wire.Account) {
	if s.account.summary != nil {
		s.rest.drop(s.summaryItem())
	}
	s.account.summary = summary
	s.rest.add(s.summaryItem())
}

func (s *State) appendOutage(o *wire.Outage) {
	item := s.outageItem(o)
	s.rest.add(item)
	s.account.entries, s.account.bytes = append(s.account.entries, o), s.account.bytes+storedSize(item)
}

func (s *State) dropOutage(o *wire.Outage) {
	item := s.outageItem(o)
	s.rest.drop(item)
	s.account.bytes -= storedSize(item)
}

// enter adds an entry with the next id, or replaces one. Any other has been let go.
func (s *State) enter(o *wire.Outage) {
	a, old := &s.account, s.account.summary
	at, known := slices.BinarySearchFunc(a.entries, o.Id, func(e *wire.Outage, id uint64) int { return cmp.Compare(e.Id, id) })
	if old == nil || !known && o.Id != old.LastId+1 {
		return
	}
	summary := &wire.Account{Since: old.Since, LastId: max(old.LastId, o.Id), Outages: old.Outages, DownNanos: old.DownNanos, NoStandbyNanos: old.NoStandbyNanos}
	grown, later := o.Nanos, slices.Clone(a.entries[min(at+1, len(a.entries)):])
	if known {
		grown -= a.entries[at].Nanos
		s.dropOutage(a.entries[at])
		a.entries = slices.Clone(a.entries[:at])
	} else if !o.NoStandby {
		summary.Outages++
	}
	s.appendOutage(o)
	if a.entries = append(a.entries, later...); o.NoStandby {
		summary.NoStandbyNanos += max(grown, 0)
	} else {
		summary.DownNanos += max(grown, 0)
	}
	for len(a.entries) > maxOutages || len(a.entries) > minOutages && s.byteLimit > 0 && a.bytes > s.byteLimit/accountShare {
		first := a.entries[0]
		s.dropOutage(first)
		a.entries, summary.Since = a.entries[1:], max(summary.Since, first.Start+first.Nanos)
	}
	s.setSummary(summary)
}

func (s *State) summaryItem() []byte {
	return s.keep(wire.Append(appendNumbers(s.item, tagAccount), s.account.summary))
}

func (s *State) outageItem(o *wire.Outage) []byte {
	return s.keep(wire.Append(appendNumbers(s.item, tagOutage), o))
}
