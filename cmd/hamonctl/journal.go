package main

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"

	"hamds/internal/admin"
	"hamds/internal/config"
	"hamds/internal/provision"
	"hamds/internal/terminal"
)

func (a *app) journalCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "journal", Short: "Move a target to a new journal"}
	cmd.AddCommand(a.rebuildCommand(), a.retireCommand())
	return cmd
}

func (a *app) retireCommand() *cobra.Command {
	var yes bool
	cmd := &cobra.Command{
		Use:   "retire",
		Short: "End a Raft journal for good, ahead of a rebuild",
		Long: `End a Raft journal for good, ahead of a rebuild.

It needs a majority. Each member that learns of it has a copy that is known to be
whole, from which "journal rebuild" loses nothing. Clients wait until then.`,
		Args: noArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			cfg, target, err := a.raftTarget()
			if err != nil {
				return err
			}
			operator, err := admin.NewClient(cfg)
			if err != nil {
				return err
			}
			plan := fmt.Sprintf("end the journal of %s for good. The target is DOWN from then until `hamonctl journal rebuild` has copied it and the daemons have been started again.", target.Name)
			if err := a.propose(cmd.Context(), yes, plan); err != nil {
				return err
			}
			ctx, cancel := context.WithTimeout(cmd.Context(), pauseWait)
			defer cancel()
			whole, err := operator.Patient().Retire(ctx, target.Name)
			if err != nil {
				return err
			}
			return show(a, struct {
				Target string   `json:"target"`
				Whole  []string `json:"whole"`
			}{target.Name, whole}, terminal.Safe(fmt.Sprintf("the journal of %s is retired; stop mdsd on its members, and run `hamonctl journal rebuild --target %[1]s --to PATH` on %s",
				target.Name, strings.Join(whole, " or ")))+"\n")
		},
	}
	cmd.Flags().BoolVarP(&yes, "yes", "y", false, "do not ask")
	return cmd
}

func (a *app) rebuildCommand() *cobra.Command {
	var opts provision.RebuildOptions
	var size string
	var yes bool
	cmd := &cobra.Command{
		Use:   "rebuild --to PATH|raft",
		Short: "Copy a target into a new journal: a larger one, or one of the other type",
		Long: `Copy a target into a new journal: a larger one, or one of the other type.

Stop every daemon first, after "journal retire" if the target is on Raft. The old
journal keeps its content, but no node can serve from it. Afterwards, change the
target's journal in the config, on every node, and start the daemons.`,
		Args: noArgs,
		RunE: func(cmd *cobra.Command, _ []string) (err error) {
			if opts.Path == "" {
				return usagef("--to must name the new journal's file or device, or be raft")
			}
			if cmd.Flags().Changed("size") {
				if opts.Size, err = config.ParseSize(size); err != nil {
					return usagef("--size: %w", err)
				}
				if opts.Size == 0 {
					return usagef("--size must be above zero, such as 2GiB")
				}
			}
			return a.rebuild(cmd.Context(), opts, yes)
		},
	}
	cmd.Flags().StringVar(&opts.Path, "to", "", "the `PATH` of a new file or of a blank device, or raft")
	cmd.Flags().StringVar(&size, "size", "", "the `SIZE` of the new journal, such as 2GiB (default: the whole device, or the size in the config)")
	cmd.Flags().StringVar(&opts.Node, "node", "", "the `NAME` of this node, if either journal is Raft (default: the host's)")
	cmd.Flags().BoolVar(&opts.Salvage, "salvage", false, "accept a journal that is damaged or was not retired, and lose its end")
	cmd.Flags().BoolVarP(&yes, "yes", "y", false, "do not ask")
	a.complete(cmd, "node", nodeNames)
	return cmd
}

func (a *app) rebuild(ctx context.Context, opts provision.RebuildOptions, yes bool) error {
	cfg, err := a.config()
	if err != nil {
		return err
	}
	target, err := a.chooseTarget(cfg)
	if err != nil {
		return err
	}
	opts.Target = target.Name
	fromRaft, toRaft := target.Journal.Type == config.RaftJournal, opts.Path == config.RaftJournal
	self, err := cfg.LocalNode(opts.Node)
	if err != nil && (fromRaft || toRaft || opts.Node != "") {
		return usageError{err}
	}
	switch _, err := os.Stat(opts.Path); {
	case toRaft && opts.Size != 0:
		return usagef("--size is for a disk journal; a Raft journal takes what it needs of data_dir")
	case fromRaft && !toRaft && opts.Size == 0 && err != nil:
		return usagef("%s does not exist; pass --size, such as 1GiB, to have it made", opts.Path)
	}

	from, to, steps := target.Journal.Path, "a new Raft journal on "+self.Name, raftSteps(cfg, target, self)
	if fromRaft {
		if err := membersStopped(ctx, cfg, target); err != nil {
			return err
		}
		from = "the Raft journal on " + self.Name
	}
	const edit = "set %s's journal to {%s} in %s, on every node"
	if !toRaft {
		if opts.Path, err = filepath.Abs(opts.Path); err != nil {
			return err
		}
		to, steps = "a new journal at "+opts.Path, []string{fmt.Sprintf(edit, target.Name, "type: disk, path: "+opts.Path, cfg.Path), "start mdsd on them"}
	} else if !fromRaft {
		step := fmt.Sprintf(edit, target.Name, "type: raft", cfg.Path)
		if len(cfg.Voters(target)) < config.MinVoters {
			step += ", and add a witness or a third server"
		}
		steps = append([]string{step}, steps...)
	}
	if fromRaft && !toRaft && opts.Salvage {
		// Their copies were never retired, and are still a majority.
		steps = append([]string{"on every other member, move " + filepath.Join("raft", target.Name) + " out of its data_dir, or they could serve the old journal"}, steps...)
	}
	plan := fmt.Sprintf("copy %s from %s into %s. The old one keeps its content, and is retired.", target.Name, from, to)
	if opts.Salvage {
		plan += " Whatever follows damage, or is missing from this copy, is left out even if it was acknowledged."
	}
	if err := a.propose(ctx, yes, plan); err != nil {
		return err
	}
	// The question may have stood for minutes.
	if fromRaft {
		if err := membersStopped(ctx, cfg, target); err != nil {
			return err
		}
	}
	result, err := provision.Rebuild(ctx, cfg, opts)
	if err != nil {
		return err
	}
	return a.showRebuild(opts, result, steps)
}

func (a *app) showRebuild(opts provision.RebuildOptions, r provision.RebuildResult, steps []string) error {
	to := opts.Path
	if to == config.RaftJournal {
		to = "a new Raft journal"
	}
	text := terminal.Safe(fmt.Sprintf("copied %s to %s: %s inodes, up to record %d, namespace digest %s",
		opts.Target, to, terminal.Count(r.Inodes), r.Index, r.NamespaceDigest)) + "\n"
	if r.Discarded != "" {
		text += a.out.Paint(terminal.Caution, "left out: "+r.Discarded) + "\n"
	}
	if r.SetAside != "" {
		text += terminal.Safe("the old copy is now "+r.SetAside) + "\n"
	}
	text += nextSteps(steps)
	return show(a, struct {
		Target string `json:"target"`
		Path   string `json:"path"`
		provision.RebuildResult
		Next []string `json:"next"`
	}{opts.Target, opts.Path, r, steps}, text)
}

func nextSteps(steps []string) string {
	text := "Next:\n"
	for i, step := range steps {
		text += terminal.Safe(fmt.Sprintf("  %d. %s", i+1, step)) + "\n"
	}
	return text
}
