package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"hamds/backup"
	"hamds/internal/archive"
	"hamds/internal/display"
	"hamds/internal/terminal"
)

// eachCatalog surveys the repositories that a command covers. It returns the failures of
// those that cannot be surveyed, and whatever visit returns.
func (a *app) eachCatalog(ctx context.Context, source string, visit func(*backup.Catalog) []error) ([]string, error) {
	cfg, err := a.config()
	if err != nil {
		return nil, err
	}
	all, err := a.series(cfg, source)
	var faults []error
	for _, opts := range all {
		opts.BytesPerSecond = cfg.Backup.BytesPerSecond
		repository, err := archive.Open(cfg, opts)
		if err != nil {
			return nil, err
		}
		if catalog, err := repository.Survey(ctx, false); err != nil {
			faults = append(faults, err)
		} else {
			faults = append(faults, visit(catalog)...)
		}
		repository.Close()
	}
	a.log.Progress("")
	return archive.Sentences(faults...), cmp.Or(err, ctx.Err())
}

func (a *app) backupListCommand() *cobra.Command {
	var source string
	cmd := &cobra.Command{
		Use:   "list",
		Short: "List the backups, and how many more losses each can survive",
		Long: `List the backups, and how many more losses each can survive.
It asks the destinations, and needs no daemon. The losses are counted from the
names and sizes of the objects; "backup verify" reads them. Exits 1 if a
destination or a manifest cannot be read.`,
		Args: noArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			entries := []archive.Entry{}
			faults, err := a.eachCatalog(cmd.Context(), source, func(c *backup.Catalog) []error {
				entries = append(entries, archive.List(cmd.Context(), c)...)
				return c.Faults
			})
			if err != nil {
				return err
			}
			text := display.Backups(a.out, entries)
			if len(entries) == 0 && len(faults) == 0 {
				a.note("there are no backups yet")
			}
			return cmp.Or(show(a, struct {
				Backups []archive.Entry `json:"backups"`
				Faults  []string        `json:"faults"`
			}{entries, faults}, text), a.faults(faults))
		},
	}
	sourceFlag(cmd, &source, "all")
	return cmd
}

func backupArg(cmd *cobra.Command, args []string) error {
	if len(args) > 1 || slices.Contains(args, "") {
		return fmt.Errorf("%s takes the id of one backup, or latest", cmd.Name())
	}
	return nil
}

// A backupJob is verify or repair.
type backupJob[T any] struct {
	source, id string
	do         func(*backup.Catalog, []*backup.Backup) []T
	line       func(T) (text string, faults []string)
}

func (j backupJob[T]) run(ctx context.Context, a *app) error {
	results := []T{}
	faults, err := a.eachCatalog(ctx, j.source, func(c *backup.Catalog) []error {
		chosen, err := archive.Select(c, j.id)
		results = append(results, j.do(c, chosen)...)
		// What is wrong with a destination shows in the results, if there are any.
		if len(chosen) > 0 && len(c.Unreadable()) == 0 {
			return nil
		}
		return append(slices.Clone(c.Faults), err)
	})
	if err != nil {
		return err
	}
	switch {
	case len(results)+len(faults) > 0:
	case j.id == archive.All, j.id == archive.Latest:
		return errors.New("there are no backups yet")
	default:
		return fmt.Errorf("there is no backup %.64q; `hamonctl backup list` shows those that there are", j.id)
	}
	var text strings.Builder
	for _, result := range results {
		line, own := j.line(result)
		text.WriteString(terminal.Safe(line) + "\n")
		faults = append(faults, own...)
	}
	faults = slices.Compact(faults)
	return cmp.Or(show(a, struct {
		Backups []T      `json:"backups"`
		Faults  []string `json:"faults"`
	}{results, faults}, text.String()), a.faults(faults))
}

func (a *app) backupVerifyCommand() *cobra.Command {
	job := backupJob[archive.Checked]{id: archive.Latest, line: func(c archive.Checked) (string, []string) {
		verdict := "restores"
		switch {
		case !c.Restores:
			verdict = "DOES NOT RESTORE"
		case c.Digest != "":
			verdict += " to digest " + c.Digest
		}
		if c.Restores && len(c.Faults) > 0 {
			verdict += ", but is damaged; run `hamonctl backup repair`"
		}
		return fmt.Sprintf("%s: backup %s %s", c.Target, c.ID, verdict), c.Faults
	}}
	cmd := &cobra.Command{
		Use:   "verify [ID|latest|all]",
		Short: "Read every copy of a backup, restore it in memory, and compare digests",
		Long: `Read every copy of a backup, restore it in memory, and compare digests.
It also reads the backups that it builds on, and for the latest it replays the
shipped journal. It needs no daemon, and touches no journal. The default is the
latest of each target. Exits 1 if anything is missing or damaged.`,
		Args: backupArg,
		RunE: func(cmd *cobra.Command, args []string) error {
			job.id = append(args, job.id)[0]
			job.do = func(c *backup.Catalog, chosen []*backup.Backup) []archive.Checked {
				return archive.Check(cmd.Context(), c, chosen, a.meter)
			}
			return job.run(cmd.Context(), a)
		},
	}
	sourceFlag(cmd, &job.source, "all")
	return cmd
}

func (a *app) backupRepairCommand() *cobra.Command {
	job := backupJob[archive.Repaired]{id: archive.All, line: func(r archive.Repaired) (string, []string) {
		outcome := fmt.Sprintf("is whole again, with %s objects written", terminal.Count(r.Written))
		switch {
		case len(r.Faults) > 0:
			outcome = fmt.Sprintf("is NOT whole, after %s objects were written", terminal.Count(r.Written))
		case r.Written == 0:
			outcome = "is whole"
		}
		return fmt.Sprintf("%s: backup %s %s", r.Target, r.ID, outcome), r.Faults
	}}
	cmd := &cobra.Command{
		Use:   "repair [ID|latest|all]",
		Short: "Rebuild what a lost or damaged destination held, from the others",
		Long: `Rebuild what a lost or damaged destination held, from the others.
It reads every copy, and writes those that are missing or bad, and the shipped
journal. To replace a destination, put the new one in the config in place of the
old. The default is all backups. Exits 1 if any is still not whole.`,
		Args: backupArg,
		RunE: func(cmd *cobra.Command, args []string) error {
			job.id = append(args, job.id)[0]
			job.do = func(c *backup.Catalog, chosen []*backup.Backup) []archive.Repaired {
				return archive.Repair(cmd.Context(), c, chosen, a.meter)
			}
			return job.run(cmd.Context(), a)
		},
	}
	sourceFlag(cmd, &job.source, "all")
	return cmd
}
