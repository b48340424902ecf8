package display

import (
	"time"

	"hamds/internal/admin"
	"hamds/internal/terminal"
)

const trailLength = 3

// A Trail remembers the last moves that a watcher has seen. A takeover may last less than a
// glance, and the status afterwards shows only a higher epoch.
type Trail struct {
	last  map[string]admin.ClusterTarget
	lines []string
}

// See compares a status with the one before.
func (t *Trail) See(s admin.ClusterStatus, at time.Time) {
	var order []string
	moved, now := map[string][]string{}, map[string]admin.ClusterTarget{}
	for _, target := range s.Targets {
		now[target.Name] = target
		before, known := t.last[target.Name]
		if !known || before.Active == target.Active && (target.Active == "" || before.Epoch == target.Epoch) {
			continue
		}
		move := "served by " + target.Active
		if target.Active == "" {
			move = "no active answers"
		}
		if moved[move] == nil {
			order = append(order, move)
		}
		moved[move] = append(moved[move], target.Name)
	}
	for _, move := range order {
		t.lines = append(t.lines, at.Format(time.TimeOnly)+"  "+some(moved[move])+": "+move)
	}
	t.last, t.lines = now, t.lines[max(0, len(t.lines)-trailLength):]
}

// Text has a line for each move, oldest first.
func (t *Trail) Text(o *terminal.Output) (text string) {
	for _, line := range t.lines {
		text += o.Paint(terminal.Plain, line) + "\n"
	}
	return text
}
