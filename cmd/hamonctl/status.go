package main

import (
	"context"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"hamds/internal/admin"
	"hamds/internal/display"
	"hamds/internal/terminal"
)

const minInterval = 50 * time.Millisecond

var healthCodes = map[admin.Health]exitStatus{admin.HealthOK: 0, admin.HealthDegraded: 1, admin.HealthDown: 2}

func (a *app) statusCommand() *cobra.Command {
	var watch, all bool
	var interval time.Duration
	cmd := &cobra.Command{
		Use:   "status",
		Short: "Show what is wrong, what to do, and who serves each target",
		Long: `Show what is wrong, what to do, and who serves each target.

Exits 0 for ok, 1 for degraded, 2 for down, and 3 if the command line, the
config or the credentials cannot be used.

On a terminal that is too short, what is well is counted instead of listed.

--watch redraws a terminal, and elsewhere prints the status when it changes.
With --json it prints one object a line, at each interval.`,
		Args: noArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if interval < minInterval {
				return usagef("--interval must be at least %v", minInterval)
			}
			cfg, operator, err := a.operator()
			if err != nil {
				return err
			}
			ctx := cmd.Context()
			ask := func() admin.ClusterStatus { return operator.Status(ctx, a.targets(cfg)...) }
			// One line is left for the cursor, or the first would scroll away.
			screen := func(status admin.ClusterStatus, below string) string {
				if all {
					return display.Status(a.out, status) + below
				}
				return display.Fit(a.out, status, a.out.Height()-1-strings.Count(below, "\n")) + below
			}
			if watch {
				return a.watch(ctx, interval, ask, screen)
			}
			status := ask()
			if ctx.Err() != nil {
				return ctx.Err()
			}
			if err := show(a, status, screen(status, "")); err != nil {
				return err
			}
			return healthCodes[status.Health]
		},
	}
	cmd.Flags().BoolVarP(&watch, "watch", "w", false, "keep showing the status until interrupted")
	cmd.Flags().BoolVar(&all, "all", false, "list everything, even if it does not fit the terminal")
	cmd.Flags().DurationVar(&interval, "interval", 500*time.Millisecond, "how often --watch asks")
	return cmd
}

func (a *app) watch(ctx context.Context, interval time.Duration, ask func() admin.ClusterStatus, screen func(admin.ClusterStatus, string) string) error {
	ticker := time.NewTicker(interval)
	defer ticker.Stop()
	var gist string
	var since time.Time
	var trail display.Trail
	for a.out.Err() == nil {
		status := ask()
		if ctx.Err() != nil {
			break
		}
		now, before := time.Now(), gist
		if gist = display.Gist(status); gist != before {
			since = now
		}
		switch {
		case a.json:
			if err := showLine(a, status); err != nil {
				return err
			}
		case a.out.Redraws():
			footer := "Asked at " + now.Format(time.TimeOnly) + ", unchanged since " + since.Format(time.TimeOnly) + ". Ctrl-C to stop."
			trail.See(status, now)
			a.out.Frame(screen(status.Watched(), "\n"+trail.Text(a.out)+a.out.Paint(terminal.Faint, footer)+"\n"))
		case gist != before:
			a.out.Print("--- " + now.Format("2006-01-02 15:04:05.000") + "\n" + display.Status(a.out, status.Watched()) + "\n")
		}
		select {
		case <-ticker.C:
		case <-ctx.Done():
		}
	}
	return nil
}
