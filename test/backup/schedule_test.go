package backup

import (
	"testing"
	"time"

	"hamds/internal/admin"
	"hamds/internal/testbed"
)

// lastSunday returns 01:00 UTC on that of a month, which is when Europe's clocks change.
func lastSunday(year int, month time.Month) time.Time {
	end := time.Date(year, month+1, 0, 1, 0, 0, 0, time.UTC)
	return end.AddDate(0, 0, -int(end.Weekday()))
}

func TestOneBackupIsMadeForEachNightOrOutage(t *testing.T) {
	t.Parallel()
	s := plan(t, testbed.Options{SteppableClock: true, FullSpeed: true, YAML: "  timezone: Europe/Paris\n  keep: {last: 100}\n"})
	s.Options.YAML = replace(t, s.Options.YAML, "@every 1000h", "30 2 * * *")
	s.WriteConfig()
	setClocks := func(to time.Time) {
		for _, n := range s.Nodes {
			n.SetClock(time.Until(to))
		}
	}
	made := 0
	wantOneMore := func(next time.Time) (duty *testbed.Node) {
		t.Helper()
		status := s.WaitTarget(only, "the next backup is due at "+next.String(), func(t admin.ClusterTarget) bool {
			return len(t.Backups) > 0 && t.Backups[0].Next.Equal(next) && !t.Backups[0].Running
		})
		if made++; len(s.list()) != made {
			t.Fatalf("want %d backups before %v, got %+v", made, next, s.list())
		}
		return s.Node(status.Backups[0].Node)
	}
	const day, soon = 24 * time.Hour, time.Minute
	year := time.Now().Year() + 1
	spring, autumn := lastSunday(year, time.March), lastSunday(year, time.October)

	setClocks(spring.Add(-time.Hour))
	s.StartAll()
	// That night has no 02:30.
	wantOneMore(spring)
	setClocks(spring.Add(soon))
	wantOneMore(spring.Add(day - 30*time.Minute))

	s.KillAll()
	setClocks(autumn.Add(-12 * time.Hour))
	s.StartAll()
	firstHalfPastTwo, nextNight := autumn.Add(-30*time.Minute), autumn.Add(day+30*time.Minute)
	wantOneMore(firstHalfPastTwo)
	setClocks(firstHalfPastTwo.Add(soon))
	duty := wantOneMore(nextNight)

	// Neither the second 02:30 nor a node that is new to the duty brings another.
	setClocks(firstHalfPastTwo.Add(time.Hour + soon))
	duty.Kill()
	s.WaitTarget(only, "the other node knows when the next is due", func(t admin.ClusterTarget) bool {
		return len(t.Backups) > 0 && t.Backups[0].Node != duty.Name && t.Backups[0].Next.Equal(nextNight)
	})
	if all := s.list(); len(all) != made {
		t.Errorf("want %d backups, got %+v", made, all)
	}
}
