package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"hamds/backup"
	"hamds/internal/admin"
	"hamds/internal/archive"
	"hamds/internal/config"
	"hamds/internal/display"
	"hamds/internal/terminal"
)

func (a *app) backupCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "backup", Short: "Make, list, verify, repair and restore backups"}
	cmd.AddCommand(a.backupRunCommand(), a.backupListCommand(), a.backupVerifyCommand(), a.backupRepairCommand(), a.restoreCommand())
	return cmd
}

func sourceFlag(cmd *cobra.Command, source *string, unset string) {
	cmd.Flags().StringVar(source, "source", "", "the `SOURCE`: state, or command for the output of the target's backup command (default: "+unset+")")
	cobra.CheckErr(cmd.RegisterFlagCompletionFunc("source", cobra.FixedCompletions([]string{backup.SourceState, backup.SourceCommand}, cobra.ShellCompDirectiveNoFileComp)))
}

// series returns the repositories that a command covers: those of the chosen targets, and
// of one source unless that is empty.
func (a *app) series(cfg *config.Config, source string) (all []archive.Options, err error) {
	switch {
	case source != "" && source != backup.SourceState && source != backup.SourceCommand:
		return nil, usagef("--source must be state or command")
	case cfg.Backup == nil:
		return nil, fmt.Errorf("%s has no backup section; add one, with the destinations", cfg.Path)
	}
	for _, name := range a.targets(cfg) {
		t, _ := cfg.Target(name)
		for _, has := range cfg.Sources(t) {
			if source == "" {
				all = append(all, archive.Options{Target: name, Source: has})
			}
		}
		// Backups of a command stay readable after it has left the config.
		if source != "" && (a.target != "" || len(cfg.Targets) == 1 || slices.Contains(cfg.Sources(t), source)) {
			all = append(all, archive.Options{Target: name, Source: source})
		}
	}
	if len(all) == 0 {
		return nil, usagef("no target in %s has a backup command; pass --target", cfg.Path)
	}
	return all, nil
}

// meter draws a progress bar on a terminal.
func (a *app) meter(what string) archive.Meter {
	var phase string
	var began time.Time
	return func(u admin.BackupUpdate) {
		if u.Phase != phase {
			phase, began = u.Phase, time.Now()
		}
		a.log.Progress(what + ": " + display.Bar(u, time.Since(began)))
	}
}

// faults reports each on a line, and returns an error if there are any.
func (a *app) faults(faults []string) error {
	a.log.Progress("")
	for _, fault := range faults {
		a.complain(errors.New(fault))
	}
	if len(faults) > 0 {
		return exitStatus(exitFailure)
	}
	return nil
}

func (a *app) backupRunCommand() *cobra.Command {
	var request admin.BackupRequest
	cmd := &cobra.Command{
		Use:   "run",
		Short: "Back up now, and verify the backup",
		Long: `Back up now, and verify the backup.
The daemon whose turn it is does the work, on a standby where there is one. The
backup includes every change that was acknowledged before the command began.
Covers every target, unless --target names one. Exits 1 if any destination fails.`,
		Args: noArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			cfg, operator, err := a.patientOperator()
			if err != nil {
				return err
			}
			all, err := a.series(cfg, request.Source)
			if err != nil {
				return err
			}
			if t, _ := cfg.Target(all[0].Target); !slices.Contains(cfg.Sources(t), all[0].Source) {
				return usagef("%s has no backup command in %s", t.Name, cfg.Path)
			}
			results, text, faults := []admin.BackupResult{}, "", []string{}
			for _, s := range all {
				request.Source = s.Source
				result, err := a.runBackup(cmd.Context(), operator, s.Target, request)
				if cmd.Context().Err() != nil {
					return cmd.Context().Err()
				} else if err != nil {
					faults = append(faults, fmt.Sprintf("the backup of the %s of %s has failed: %v", s.Source, s.Target, err))
					continue
				}
				results, text = append(results, result), text+backupText(result)
				for _, fault := range result.Faults {
					faults = append(faults, fmt.Sprintf("backup %s restores, but: %s", result.ID, fault))
				}
			}
			a.log.Progress("")
			return cmp.Or(show(a, struct {
				Backups []admin.BackupResult `json:"backups"`
				Faults  []string             `json:"faults"`
			}{results, faults}, text), a.faults(faults))
		},
	}
	cmd.Flags().BoolVar(&request.Full, "full", false, "make a full backup, even where an incremental one would do")
	sourceFlag(cmd, &request.Source, "all")
	return cmd
}

func (a *app) runBackup(ctx context.Context, operator *admin.Client, target string, request admin.BackupRequest) (admin.BackupResult, error) {
	t, _ := operator.Status(ctx, target).Target(target)
	node := t.Active
	for _, b := range t.Backups {
		if b.Source == request.Source && b.Node != "" {
			node = b.Node
		}
	}
	if node == "" {
		return admin.BackupResult{}, errors.New("no node is fit to make it; `hamonctl status` shows why")
	}
	request.Index = t.Journal.CommittedIndex
	return operator.Backup(ctx, node, target, request, a.meter(target))
}

func backupText(r admin.BackupResult) string {
	kind, holds := "full", fmt.Sprintf("%s inodes at record %d", terminal.Count(r.Inodes), r.Index)
	if r.Parent != "" {
		kind = "incremental"
	}
	if r.Source == backup.SourceCommand {
		holds = display.Size(r.Bytes) + " from its command"
	}
	text := terminal.Safe(fmt.Sprintf("%s: %s backup %s of %s, stored in %s and verified on %s, in %.1f s", r.Target, kind, r.ID, holds, display.Size(r.StoredBytes), r.Node, r.Seconds)) + "\n"
	if len(r.Removed) > 0 {
		text += terminal.Safe(r.Target+": removed "+strings.Join(r.Removed, ", ")) + "\n"
	}
	return text
}
