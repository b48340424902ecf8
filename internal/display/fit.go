package display

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"hamds/failover"
	"hamds/heartbeat"
	"hamds/internal/admin"
	"hamds/internal/terminal"
)

// Fit is Status in at most that many lines, if it can be done; zero is no limit. What is
// well is left out first and problems last, and all that is left out is counted.
func Fit(o *terminal.Output, s admin.ClusterStatus, lines int) string {
	text := Status(o, s)
	fits := func() bool { return lines <= 0 || strings.Count(text, "\n") <= lines }
	if fits() {
		return text
	}
	s.Problems = joinAlike(s)
	for rows := lines; rows >= 1 && !fits(); rows-- {
		text = abridged(o, s, len(s.Problems), rows)
	}
	for problems := min(len(s.Problems)-1, lines); problems >= 1 && !fits(); problems-- {
		text = abridged(o, s, problems, 1)
	}
	return text
}

func abridged(o *terminal.Output, s admin.ClusterStatus, problems, rows int) string {
	note := func(format string, args ...any) string {
		return o.Paint(terminal.Faint, fmt.Sprintf(format, args...)) + "\n"
	}
	more := func(left, ill int, what string) string {
		switch {
		case left == 0:
			return ""
		case ill == 0:
			return note("(%d more: all well; --all shows every %s)", left, what)
		}
		return note("(%d more: %d not well; --all shows every %s)", left, ill, what)
	}
	shown := s
	shown.Problems = s.Problems[:problems]
	text := heading(o, shown)
	if left := len(s.Problems) - problems; left > 0 {
		text += note("    (%d more; --all shows every problem)", left)
	}

	targets, left, ill := worst(s.Targets, rows, targetGravity)
	text += "\n" + Targets(o, targets) + more(left, ill, "target")

	// Resources that simply run get no row, even where there is room for some.
	all := resourceRows(s.Targets)
	notable := slices.DeleteFunc(slices.Clone(all), resourceRow.well)
	if len(notable) > 0 {
		kept := notable[:min(len(notable), rows)]
		text += "\n" + resourceTable(o, kept) + more(len(all)-len(kept), len(notable)-len(kept), "resource")
	} else if len(all) > 0 {
		text += note("(resources: all %d run; --all shows them)", len(all))
	}

	nodes, left, ill := worst(s.Nodes, rows, nodeGravity)
	return text + "\n" + nodeTable(o, nodes, s.Nodes) + more(left, ill, "node") + backups(o, s.Targets)
}

// worst keeps the gravest items, and counts the others, and those of them that are not well.
func worst[T admin.ClusterTarget | admin.ClusterNode](items []T, keep int, gravity func(T) int) (kept []T, left, ill int) {
	if len(items) <= keep {
		return items, 0, 0
	}
	items = slices.SortedStableFunc(slices.Values(items), func(a, b T) int { return cmp.Compare(gravity(b), gravity(a)) })
	for _, item := range items[keep:] {
		ill += min(gravity(item), 1)
	}
	return items[:keep], len(items) - keep, ill
}

func targetGravity(t admin.ClusterTarget) int {
	switch _, covered := t.Successor(); {
	case t.Active == "":
		return 3
	case !covered || t.Paused:
		return 2
	case t.Verdict != string(heartbeat.Healthy) || t.Code != string(failover.Serving) || t.Raft != nil && len(t.Raft.Able()) < len(t.Raft.Voters):
		return 1
	}
	return 0
}

func nodeGravity(n admin.ClusterNode) int {
	switch c := n.Channels; {
	case !n.Reachable:
		return 2
	case n.Drained || slices.Contains([]string{c.Network, c.Serial, c.Disk}, admin.ChannelDown):
		return 1
	}
	return 0
}
