package backup

import (
	"slices"
	"testing"
	"time"
	_ "time/tzdata"
)

func scheduleIn(t testing.TB, text, zone string) (Schedule, *time.Location) {
	t.Helper()
	location, err := time.LoadLocation(zone)
	if err != nil {
		t.Fatal(err)
	}
	s, err := ParseSchedule(text, location)
	if err != nil {
		t.Fatal(err)
	}
	return s, location
}

func TestNext(t *testing.T) {
	const paris = "Europe/Paris"
	for _, c := range []struct{ why, text, zone, last, want string }{
		{"tonight", "0 2 * * *", paris, "2026-01-10 15:00 +0100", "2026-01-11 02:00 +0100"},
		{"not twice", "0 2 * * *", paris, "2026-01-11 02:00 +0100", "2026-01-12 02:00 +0100"},
		{"the night that lacks it", "30 2 * * *", paris, "2026-03-28 02:30 +0100", "2026-03-29 03:00 +0200"},
		{"the night after that", "30 2 * * *", paris, "2026-03-29 03:00 +0200", "2026-03-30 02:30 +0200"},
		{"the night that has it twice", "30 2 * * *", paris, "2026-10-24 02:30 +0200", "2026-10-25 02:30 +0200"},
		{"not at its second coming", "30 2 * * *", paris, "2026-10-25 02:30 +0200", "2026-10-26 02:30 +0100"},
		{"nor if it was made up in between", "30 2 * * *", paris, "2026-10-25 02:10 +0100", "2026-10-26 02:30 +0100"},
		{"just after the repeated hour", "0 3 * * *", paris, "2026-10-25 02:10 +0100", "2026-10-25 03:00 +0100"},
		{"a missing midnight", "@daily", "America/Santiago", "2026-09-05 00:00 -0400", "2026-09-06 01:00 -0300"},
		{"a change of half an hour", "15 2 * * *", "Australia/Lord_Howe", "2026-10-03 02:15 +1030", "2026-10-04 02:30 +1100"},
		{"the end of a leap year", "0 2 * * *", paris, "2040-12-31 02:00 +0100", "2041-01-01 02:00 +0100"},
		{"an interval ignores the wall", "@every 6h", paris, "2026-03-29 00:00 +0100", "2026-03-29 07:00 +0200"},
	} {
		const stamp = "2006-01-02 15:04 -0700"
		s, location := scheduleIn(t, c.text, c.zone)
		last, err := time.Parse(stamp, c.last)
		if got := s.Next(last).In(location).Format(stamp); got != c.want || err != nil {
			t.Errorf("%s: %s, want %s (%v)", c.why, got, c.want, err)
		}
	}
}

func TestEveryNightOfAYearHasOneBackup(t *testing.T) {
	for _, zone := range []string{"UTC", "Europe/Paris", "America/New_York", "America/Santiago", "Australia/Lord_Howe"} {
		for _, text := range []string{"0 0 * * *", "30 1 * * *", "0 2 * * *", "30 2 * * *", "0 3 * * *", "30 23 * * *"} {
			s, location := scheduleIn(t, text, zone)
			at := time.Date(2025, 12, 31, 23, 59, 0, 0, location)
			for want := 1; want <= 365; want++ {
				if at = s.Next(at).Add(time.Second); at.In(location).YearDay() != want {
					t.Fatalf("%q in %s: backup %d is at %v", text, zone, want, at.In(location))
				}
			}
		}
	}
}

func TestMissedRunsAreMadeUpOnce(t *testing.T) {
	s, _ := scheduleIn(t, "0 2 * * *", "UTC")
	var runs []string
	last := newYear
	for now := newYear.Add(5*day + 9*time.Hour); now.Before(newYear.Add(7 * day)); now = now.Add(time.Minute) {
		if !s.Next(last).After(now) {
			last, runs = now, append(runs, now.Format("2 15:04"))
		}
	}
	if !slices.Equal(runs, []string{"6 11:00", "7 02:00"}) {
		t.Errorf("backups at %v", runs)
	}
	if !s.Next(time.Time{}).Before(newYear) {
		t.Error("a target with no backup must wait")
	}
}

func TestBadSchedules(t *testing.T) {
	for text, want := range map[string]string{
		"":                      "write minute, hour",
		"0 2 * *":               "write minute, hour",
		"0 24 * * *":            "24",
		"0 2 30 2 *":            "never comes",
		"@every 0s":             "more than zero",
		"@every -1h":            "more than zero",
		"TZ=UTC":                "timezone key",
		"CRON_TZ=UTC 0 2 * * *": "timezone key",
	} {
		_, err := ParseSchedule(text, time.UTC)
		names(t, err, want)
	}
}
