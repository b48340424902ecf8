// Package layout says where the blocks of a backup go. A layout is a pure function
// from a block's number to its places, and knows nothing of transport.
//
// The package serves mdsd and hamonctl. Other programs use package client.
package layout

import (
	"fmt"
	"math/bits"
)

// The types of layout.
const (
	Mirror      = "mirror"
	Chained     = "chained"
	Interleaved = "interleaved"
	OSM         = "osm"
	Erasure     = "erasure"
)

// MaxDestinations bounds a layout's destinations.
const MaxDestinations = 16

// Layout spreads blocks over destinations. The blocks go to its groups in turn, and
// each group is a run of destinations that places its share by Type.
type Layout struct {
	Type         string `json:"type"`
	Destinations int    `json:"destinations"`
	Groups       int    `json:"groups"`
	// Data is the number of shards that make an erasure-coded block, and otherwise zero.
	Data int `json:"data"`
}

// Place is where one copy or shard of a block lies.
type Place struct {
	Destination int
	// The object holds the copies of the blocks First, First+Groups and so on, at most
	// Run of them. Run is zero for an object that holds one block or shard.
	First, Run int
	// Shard is zero for a copy.
	Shard int
}

// Set is a set of destinations, a bit for each.
type Set uint32

// Has reports whether a destination is in the set.
func (s Set) Has(destination int) bool { return s>>destination&1 != 0 }

// Len returns the number of destinations in the set.
func (s Set) Len() int { return bits.OnesCount32(uint32(s)) }

// Check says why a layout cannot be used. All other methods need one that can.
func (l Layout) Check() error {
	switch {
	case l.Type != Mirror && l.Type != Chained && l.Type != Interleaved && l.Type != OSM && l.Type != Erasure:
		return fmt.Errorf("there is no layout %.32q; use mirror, chained, interleaved, osm or erasure", l.Type)
	case l.Destinations < 1 || l.Destinations > MaxDestinations:
		return fmt.Errorf("a layout has 1 to %d destinations, not %d", MaxDestinations, l.Destinations)
	case l.Groups < 1 || l.Destinations%l.Groups != 0:
		return fmt.Errorf("%d destinations do not divide into %d groups of one size", l.Destinations, l.Groups)
	case l.Type != Mirror && l.Width() < 2:
		return fmt.Errorf("%s needs at least 2 destinations in a group, and has %d", l.Type, l.Width())
	case l.Type != Erasure && l.Data != 0:
		return fmt.Errorf("data is for the erasure layout, not for %s", l.Type)
	case l.Type == Erasure && (l.Data < 1 || l.Data > l.Width()):
		return fmt.Errorf("erasure over %d destinations in a group needs data from 1 to %d, not %d", l.Width(), l.Width()-1, l.Data)
	}
	return nil
}

func (l Layout) String() string {
	text := fmt.Sprintf("%s %d", l.Type, l.Width())
	if l.Type == Erasure {
		text = fmt.Sprintf("%s %d+%d", l.Type, l.Data, l.Width()-l.Data)
	}
	if l.Groups > 1 {
		text += fmt.Sprintf(" x%d", l.Groups)
	}
	return text
}

// Width returns the number of destinations in a group.
func (l Layout) Width() int { return l.Destinations / l.Groups }

// Need returns how many of a block's places give the block.
func (l Layout) Need() int { return max(l.Data, 1) }

// Space returns the bytes that are stored for each byte of a backup.
func (l Layout) Space() float64 { return float64(len(l.Places(0))) / float64(l.Need()) }

// Places returns a block's places, each on another destination: the first copy and
// then the others, or the shards in order.
func (l Layout) Places(block int) []Place {
	n, group, turn := l.Width(), block%l.Groups, block/l.Groups
	after := func(steps int) Place { return Place{Destination: group*n + (turn+steps)%n, First: block} }
	switch l.Type {
	case Chained:
		return []Place{after(0), after(1)}
	case Interleaved:
		return []Place{after(0), after(1 + turn/n%(n-1))}
	case OSM:
		// The one destination that has no first copy from a run takes all its second ones.
		run := turn / (n - 1)
		return []Place{after(0), {Destination: group*n + n - 1 - run%n, First: run*(n-1)*l.Groups + group, Run: n - 1}}
	}
	places := make([]Place, n)
	for i := range places {
		if places[i] = after(i); l.Type == Erasure {
			places[i].Shard = i
		}
	}
	return places
}

// Period returns the number of blocks after which their destinations repeat.
func (l Layout) Period() int {
	if l.Type == Interleaved || l.Type == OSM {
		return l.Destinations * (l.Width() - 1)
	}
	return l.Destinations
}

// Survives reports whether a backup of any length outlasts the loss of these destinations.
func (l Layout) Survives(lost Set) bool { return l.Keeps(l.Period(), lost) }

// Keeps is Survives for a backup of that many blocks. A short one may outlast more.
func (l Layout) Keeps(blocks int, lost Set) bool {
	for block := range min(blocks, l.Period()) {
		left := 0
		for _, p := range l.Places(block) {
			if !lost.Has(p.Destination) {
				left++
			}
		}
		if left < l.Need() {
			return false
		}
	}
	return true
}
