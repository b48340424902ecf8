// Package display lays out a cluster's status and events for an operator: what
// is wrong and what to do come first, and a pair fits in 80 columns.
package display

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"hamds/internal/admin"
	"hamds/internal/terminal"
)

type cell = terminal.Cell

func plain(text string) cell { return cell{Text: text} }

func toned(tone terminal.Tone, text string) cell { return cell{Tone: tone, Text: text} }

var healthTones = map[admin.Health]terminal.Tone{
	admin.HealthOK: terminal.Good, admin.HealthDegraded: terminal.Caution, admin.HealthDown: terminal.Bad,
}

// Status returns the whole screen.
func Status(o *terminal.Output, s admin.ClusterStatus) string {
	text := heading(o, s) + "\n" + Targets(o, s.Targets) + "\n"
	if rows := resourceRows(s.Targets); len(rows) > 0 {
		text += resourceTable(o, rows) + "\n"
	}
	return text + nodeTable(o, s.Nodes, s.Nodes) + backups(o, s.Targets)
}

func heading(o *terminal.Output, s admin.ClusterStatus) string {
	tone := healthTones[s.Health]
	text := "Cluster " + o.Paint(terminal.Strong, s.Cluster) + " is " + o.Paint(tone, string(s.Health))
	if s.ObserveOnly {
		text += o.Paint(terminal.Caution, " (observe only: nothing is started, stopped or fenced)")
	}
	text += "\n"
	for _, problem := range s.Problems {
		text += o.Hang(toned(tone, "  ! "), terminal.Plain, problem)
	}
	return text
}

func nodeTable(o *terminal.Output, shown, nodes []admin.ClusterNode) string {
	var rows [][]cell
	for _, n := range shown {
		state := toned(terminal.Bad, "no answer")
		if n.Reachable {
			state = plain("up " + uptime(n.UptimeSeconds))
		}
		name := plain(n.Name)
		if n.Witness {
			name.Text += " (witness)"
		} else if n.Drained {
			name = toned(terminal.Caution, n.Name+" (drained)")
		}
		alone := n.Reachable && !slices.ContainsFunc(nodes, func(other admin.ClusterNode) bool {
			c := other.Channels
			return other.Name != n.Name && (other.Reachable || slices.Contains([]string{c.Network, c.Serial, c.Disk}, admin.ChannelUp))
		})
		rows = append(rows, []cell{
			name, plain(n.Address), state, channel(n.Channels.Network, false),
			channel(n.Channels.Serial, alone), channel(n.Channels.Disk, alone), toned(terminal.Faint, n.Version),
		})
	}
	return o.Table([]string{"NODE", "ADDRESS", "DAEMON", "NETWORK", "SERIAL", "DISK", "VERSION"}, rows)
}

// channel does not tell an operator that a lone survivor's disk is down, when all
// that is known is that nobody beats on it.
func channel(state string, alone bool) cell {
	switch {
	case state == admin.ChannelUp:
		return toned(terminal.Good, state)
	case state == admin.ChannelDown && alone:
		return toned(terminal.Faint, "alone")
	case state == admin.ChannelDown:
		return toned(terminal.Bad, state)
	}
	return toned(terminal.Faint, state)
}

func uptime(seconds float64) string {
	switch s := int64(seconds); {
	case s < 60:
		return fmt.Sprintf("%ds", s)
	case s < 3600:
		return fmt.Sprintf("%dm%02ds", s/60, s%60)
	case s < 86400:
		return fmt.Sprintf("%dh%02dm", s/3600, s/60%60)
	default:
		return fmt.Sprintf("%dd%02dh", s/86400, s/3600%24)
	}
}

// Gist is equal for two statuses that differ only in their counters.
func Gist(s admin.ClusterStatus) string {
	var b strings.Builder
	fmt.Fprintln(&b, s.Health, s.Problems)
	for _, n := range s.Nodes {
		fmt.Fprintln(&b, n.Name, n.Reachable, n.Channels, n.Version)
	}
	for _, t := range s.Targets {
		fmt.Fprintln(&b, t.Name, t.Active, t.Epoch, t.Verdict, t.Code, t.Paused, t.Drained)
		if t.Raft != nil {
			fmt.Fprintln(&b, t.Raft.Leader, t.Raft.Voters, t.Raft.Learners, t.Raft.Able())
		}
		for _, r := range t.Resources {
			fmt.Fprintln(&b, r.Name, r.Node, r.State, recovery(r.Recovery) == "")
		}
		for _, standby := range t.Standbys {
			fmt.Fprintln(&b, standby.Name, standby.Role, standby.Paused, standbyState(standby))
		}
	}
	return b.String()
}

// Duration shows about three significant digits.
func Duration(d time.Duration) string {
	switch {
	case d < time.Millisecond:
		return fmt.Sprintf("%d µs", d.Microseconds())
	case d < 100*time.Millisecond:
		return fmt.Sprintf("%.1f ms", d.Seconds()*1000)
	case d < time.Second:
		return fmt.Sprintf("%d ms", d.Milliseconds())
	}
	return fmt.Sprintf("%.2f s", d.Seconds())
}
