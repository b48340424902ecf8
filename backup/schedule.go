package backup

import (
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/robfig/cron/v3"
)

// Schedule says when backups are due. It goes by what the clock on the wall reads, so
// that a change for summer neither skips a backup nor makes two.
type Schedule struct {
	cron     cron.Schedule
	location *time.Location
}

// ParseSchedule reads five cron fields, or a word such as @daily or "@every 6h".
func ParseSchedule(text string, location *time.Location) (Schedule, error) {
	if strings.Contains(text, "TZ=") {
		return Schedule{}, errors.New("give the time zone with the timezone key")
	}
	parsed, err := cron.ParseStandard(text)
	if err != nil {
		return Schedule{}, fmt.Errorf("%w; write minute, hour, day, month and weekday, as in \"0 2 * * *\"", err)
	}
	// The library would make these a second, and say nothing.
	if every, err := time.ParseDuration(strings.TrimPrefix(text, "@every ")); err == nil && every <= 0 {
		return Schedule{}, errors.New("the time between backups must be more than zero")
	}
	if spec, ok := parsed.(*cron.SpecSchedule); ok {
		spec.Location = time.UTC
	}
	// Leap days come within the five years that the library looks ahead from here.
	if parsed.Next(time.Date(2001, 1, 1, 0, 0, 0, 0, time.UTC)).IsZero() {
		return Schedule{}, errors.New("that day never comes")
	}
	return Schedule{parsed, location}, nil
}

// Next returns when the backup after one made at last is due. If that has passed, it is
// due now, once, however many were missed.
func (s Schedule) Next(last time.Time) time.Time {
	if _, interval := s.cron.(cron.ConstantDelaySchedule); interval {
		return s.cron.Next(last)
	}
	wall := func(t time.Time) time.Time {
		_, offset := t.In(s.location).Zone()
		return t.UTC().Add(time.Duration(offset) * time.Second)
	}
	// While an hour is repeated, the times that it showed on its first pass are over.
	at, shown := last.In(s.location), wall(last)
	if changed, _ := at.ZoneBounds(); !changed.IsZero() && wall(changed.Add(-time.Second)).After(shown) {
		shown = wall(changed.Add(-time.Second))
	}
	// The first instant at which the wall clock reads the due time, or has jumped past it.
	due := s.cron.Next(shown)
	for wall(at).Before(due) {
		// On the last day of a leap year, ZoneBounds can give an end that has passed.
		from := at
		_, end := from.ZoneBounds()
		if at = from.Add(due.Sub(wall(from))); end.After(from) && end.Before(at) {
			at = end
		}
	}
	return at
}
