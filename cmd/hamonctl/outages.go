package main

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"net/http"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"hamds/internal/config"
	"hamds/internal/model"
	"hamds/internal/outage"
)

type outagesFlags struct {
	since, until, goal, model, node, html string
	csv                                   bool
	limit                                 int
}

func (a *app) outagesCommand() *cobra.Command {
	var f outagesFlags
	cmd := &cobra.Command{
		Use:   "outages",
		Short: "Report availability and each outage, over any period",
		Long: `Report availability and each outage, over any period.
Covers every target, unless --target names one. Time that the account does not
reach back to counts as neither up nor down. Exits 1 if an account is not to be
had, and 0 even if the goal is missed.`,
		Args: noArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			switch {
			case f.csv && a.json:
				return usagef("pass only one of --csv and --json")
			case f.limit < 0:
				return usagef("--limit must not be negative")
			case cmd.Flags().Changed("html") && (f.html == "" || f.html[0] == '-'):
				return usagef("--html needs the name of a file to write")
			}
			return a.outages(cmd.Context(), f)
		},
	}
	flags := cmd.Flags()
	flags.StringVar(&f.since, "since", "", "start at this `TIME`: an age such as 30d, a date, or \"2026-03-01 14:00\" (default: the account's start)")
	flags.StringVar(&f.until, "until", "", "end at this `TIME`; one in the future gives the budget of the whole period (default: now)")
	flags.StringVar(&f.goal, "goal", "", "show the downtime that is left for this `PERCENT`, such as 99.99")
	flags.StringVar(&f.model, "model", "", "compare with the prediction of this budget `FILE`")
	flags.StringVar(&f.node, "node", "", "ask only the node of this `NAME` (default: whichever is furthest on)")
	flags.StringVar(&f.html, "html", "", "also write a self-contained page to `FILE`")
	flags.BoolVar(&f.csv, "csv", false, "print the entries as CSV")
	flags.IntVarP(&f.limit, "limit", "n", 20, "list only the newest `N` outages in the table; 0 lists all")
	a.complete(cmd, "node", nodeNames)
	cmd.AddCommand(a.annotateCommand())
	return cmd
}

func (f outagesFlags) query() (q outage.Query, err error) {
	var sinceErr, untilErr error
	now := time.Now()
	q.Since, sinceErr = parseMoment("since", f.since, now)
	q.Until, untilErr = parseMoment("until", f.until, now)
	switch {
	case sinceErr != nil || untilErr != nil:
		return q, cmp.Or(sinceErr, untilErr)
	case q.Since.After(now):
		return q, usagef("--since %q is in the future", f.since)
	case f.until != "" && !q.Since.Before(q.Until):
		return q, usagef("--until must be after --since; a date stands for the start of its day")
	}
	if f.goal != "" {
		if q.Goal, err = outage.ParseGoal(f.goal); err != nil {
			return q, usagef("--goal %w", err)
		}
	}
	if f.model != "" {
		budget, err := model.Load(f.model)
		if err != nil {
			return q, err
		}
		q.Model = new(budget.Forecast())
	}
	return q, nil
}

// accountsOn narrows the targets to those of a node.
func (a *app) accountsOn(cfg *config.Config, node string) ([]string, error) {
	if !slices.Contains(nodeNames(cfg), node) {
		return nil, usagef("there is no node %q; pass --node with %s", node, strings.Join(nodeNames(cfg), " or "))
	}
	targets := slices.DeleteFunc(a.targets(cfg), func(name string) bool {
		t, _ := cfg.Target(name)
		return !slices.Contains(t.Nodes, node)
	})
	if len(targets) == 0 {
		return nil, usagef("%s cannot serve %s, so it has no account to give", node, cmp.Or(a.target, "any target"))
	}
	return targets, nil
}

func (a *app) outages(ctx context.Context, f outagesFlags) error {
	q, err := f.query()
	if err != nil {
		return err
	}
	cfg, operator, err := a.operator()
	if err != nil {
		return err
	}
	targets, nodes := a.targets(cfg), []string{}
	if f.node != "" {
		if targets, err = a.accountsOn(cfg, f.node); err != nil {
			return err
		}
		nodes = append(nodes, f.node)
	}
	accounts, silent, unheard := outage.Gather(ctx, operator, targets, nodes...)
	if len(accounts) == 0 {
		return unheard
	}
	q.Cluster, q.Now, q.Silent = cfg.Cluster, time.Now(), silent
	report := outage.New(accounts, q)
	if f.html != "" {
		if err := writePage(f.html, report); err != nil {
			return err
		}
		a.note("wrote " + f.html)
	}
	if !f.csv {
		return cmp.Or(show(a, report, report.Text(a.out, f.limit)), unheard)
	}
	for _, caveat := range report.Caveats {
		a.note(caveat)
	}
	text, err := report.CSV()
	a.out.Print(text)
	return cmp.Or(err, unheard)
}

func writePage(path string, report outage.Report) error {
	// Opening a pipe could wait for ever, and a device or another file could be a journal.
	if info, err := os.Stat(path); err == nil && !info.Mode().IsRegular() {
		return fmt.Errorf("%s is not a regular file; give --html the name of one", path)
	} else if err == nil && info.Size() > 0 && !holdsPage(path) {
		return fmt.Errorf("%s exists and is not an HTML page, so it is left alone; give --html another name", path)
	}
	page, err := report.HTML()
	if err != nil {
		return err
	}
	return os.WriteFile(path, []byte(page), 0o666)
}

func holdsPage(path string) bool {
	file, err := os.Open(path)
	if err != nil {
		return false
	}
	defer file.Close()
	head, _ := io.ReadAll(io.LimitReader(file, 512)) // What cannot be read is no page.
	return strings.HasPrefix(http.DetectContentType(head), "text/html")
}
