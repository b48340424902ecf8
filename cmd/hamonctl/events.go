package main

import (
	"context"
	"errors"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"hamds/internal/admin"
	"hamds/internal/display"
)

const followInterval = 250 * time.Millisecond

func (a *app) eventsCommand() *cobra.Command {
	var feed admin.Feed
	var since string
	var follow bool
	var limit int
	cmd := &cobra.Command{
		Use:   "events",
		Short: "Show what happened and why, from all nodes, oldest first",
		Args:  noArgs,
		RunE: func(cmd *cobra.Command, _ []string) (err error) {
			if limit < 0 {
				return usagef("--limit must not be negative")
			}
			if feed.Since, err = parseMoment("since", since, time.Now()); err != nil {
				return err
			}
			feed.Target = a.target
			_, operator, err := a.operator()
			if err != nil {
				return err
			}
			if follow {
				return a.follow(cmd.Context(), operator, &feed, limit)
			}
			history, err := operator.Events(cmd.Context())
			if err != nil {
				return err
			}
			a.noteSilence(history)
			events := newest(feed.Fresh(history.Events), limit)
			return show(a, events, a.eventLines(events))
		},
	}
	cmd.Flags().StringVar(&since, "since", "", "start at this `TIME`: an age such as 90m, a date, or \"2026-03-01 14:00\"")
	cmd.Flags().BoolVarP(&follow, "follow", "f", false, "keep printing events until interrupted; with --json, one object a line")
	cmd.Flags().IntVarP(&limit, "limit", "n", 0, "show only the newest `N` past events (default: all)")
	cmd.Flags().BoolVar(&feed.Tiers, "all", false, "also show each heartbeat tier")
	return cmd
}

func parseMoment(flag, text string, now time.Time) (time.Time, error) {
	if text == "" {
		return time.Time{}, nil
	}
	if age, err := time.ParseDuration(text); err == nil && age >= 0 {
		return now.Add(-age), nil
	}
	if days, ok := strings.CutSuffix(text, "d"); ok {
		// Nothing else gives ParseDuration a unit of a day.
		if hours, err := time.ParseDuration(days + "h"); err == nil && hours >= 0 && hours < 100_000*time.Hour && strings.Trim(days, "0123456789.") == "" {
			return now.Add(-24 * hours), nil
		}
	}
	for _, layout := range []string{time.RFC3339, time.DateTime, "2006-01-02T15:04:05", "2006-01-02 15:04", time.DateOnly} {
		if t, err := time.ParseInLocation(layout, text, time.Local); err == nil {
			return t, nil
		}
	}
	return time.Time{}, usagef("--%s %q is neither an age, such as 90m or 7d, nor a time, such as \"2026-03-01 14:00\"", flag, text)
}

func newest(events []admin.Event, limit int) []admin.Event {
	if limit == 0 {
		return events
	}
	return events[max(len(events)-limit, 0):]
}

func (a *app) eventLines(events []admin.Event) string {
	var lines strings.Builder
	for _, event := range events {
		lines.WriteString(display.Event(a.out, event))
	}
	return lines.String()
}

func (a *app) noteSilence(history admin.History) {
	if len(history.Silent) > 0 {
		a.note("some events may be missing, as there is no answer from " + strings.Join(history.Silent, "; "))
	}
}

func (a *app) follow(ctx context.Context, operator *admin.Client, feed *admin.Feed, limit int) error {
	for silent := 0; a.out.Err() == nil; {
		// An outage is no reason to stop, and Silent tells of it.
		history, _ := operator.Events(ctx)
		if errors.Is(ctx.Err(), context.Canceled) {
			break
		}
		if len(history.Silent) > silent {
			a.noteSilence(history)
		}
		silent = len(history.Silent)
		events := newest(feed.Fresh(history.Events), limit)
		if len(history.Events) > 0 {
			limit = 0
		}
		for _, event := range events {
			if !a.json {
				a.out.Print(display.Event(a.out, event))
			} else if err := showLine(a, event); err != nil {
				return err
			}
		}
		select {
		case <-time.After(followInterval):
		case <-ctx.Done():
		}
	}
	return nil
}
