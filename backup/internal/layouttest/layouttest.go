// Package layouttest states what each layout promises, with no use of its placement,
// so that tests can hold the one against the other.
package layouttest

import "hamds/backup/layout"

// Every returns all layouts of up to that many destinations.
func Every(most int) (layouts []layout.Layout) {
	for n := 1; n <= most; n++ {
		for groups := 1; groups <= n; groups++ {
			for _, kind := range []string{layout.Mirror, layout.Chained, layout.Interleaved, layout.OSM, layout.Erasure} {
				for data := range n + 1 {
					if l := (layout.Layout{Type: kind, Destinations: n, Groups: groups, Data: data}); l.Check() == nil {
						layouts = append(layouts, l)
					}
				}
			}
		}
	}
	return layouts
}

// Plain returns a layout of copies, in one group.
func Plain(kind string, n int) layout.Layout {
	return layout.Layout{Type: kind, Destinations: n, Groups: 1}
}

// Erasure returns an erasure code, in one group.
func Erasure(data, n int) layout.Layout {
	return layout.Layout{Type: layout.Erasure, Destinations: n, Groups: 1, Data: data}
}

// Outlasts reports whether a layout promises to survive those losses.
func Outlasts(l layout.Layout, lost layout.Set) bool {
	n := l.Destinations / l.Groups
	for group := range l.Groups {
		own := lost >> (group * n) & (1<<n - 1)
		var kept bool
		switch l.Type {
		case layout.Mirror:
			kept = own.Len() < n
		case layout.Chained:
			neighbours := own>>1 | own<<(n-1)
			kept = own&neighbours == 0
		case layout.Interleaved, layout.OSM:
			kept = own.Len() <= 1
		case layout.Erasure:
			kept = own.Len() <= n-l.Data
		}
		if !kept {
			return false
		}
	}
	return true
}

// Margins gives, for each set of losses, how many more are sure to be survived, or -1.
func Margins(l layout.Layout) []int {
	margins := make([]int, 1<<l.Destinations)
	for lost := len(margins) - 1; lost >= 0; lost-- {
		if margins[lost] = -1; !Outlasts(l, layout.Set(lost)) {
			continue
		}
		margins[lost] = l.Destinations
		for i := range l.Destinations {
			if more := lost | 1<<i; more != lost {
				margins[lost] = min(margins[lost], margins[more]+1)
			}
		}
	}
	return margins
}
