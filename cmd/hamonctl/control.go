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

	"hamds/internal/admin"
	"hamds/internal/display"
)

// pauseWait outlasts a journal that hangs for the default time, several times.
const pauseWait = 30 * time.Second

func (a *app) switchoverCommand() *cobra.Command {
	var to string
	var yes bool
	var timeout time.Duration
	cmd := &cobra.Command{
		Use:   "switchover",
		Short: "Move a target to a standby, and wait until it serves",
		Long: `Move a target to a standby, and wait until it serves.

Clients keep their sessions and locks. If no node serves the target, the standby
is asked to take it over.`,
		Args: noArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if err := positive("timeout", timeout); err != nil {
				return err
			}
			cfg, operator, err := a.patientOperator()
			if err != nil {
				return err
			}
			target, err := a.chooseTarget(cfg)
			if err != nil {
				return err
			}
			if to != "" && !slices.Contains(target.Nodes, to) {
				return usagef("%q is not a node of %s; pass --to with %s", to, target.Name, strings.Join(target.Nodes, " or "))
			}
			status := operator.Status(cmd.Context(), target.Name)
			move, err := status.Plan(target.Name, to)
			if err == nil && move.From == move.To {
				return show(a, move, fmt.Sprintf("%s already serves %s; nothing to do\n", move.To, move.Target))
			}
			a.log.Print(display.Status(a.log, status) + "\n")
			if err != nil {
				return err
			}
			plan := describe(move, len(target.Resources) > 0 && !cfg.ObserveOnly)
			if standby, _ := status.Targets[0].Standby(move.To); standby.Diverged {
				plan += " Its state has DIVERGED, and clients will see the damage; restarting mdsd there loads a sound one."
			}
			if err := a.propose(cmd.Context(), yes, plan); err != nil {
				return err
			}
			ctx, cancel := context.WithTimeout(cmd.Context(), timeout)
			defer cancel()
			if move, err = operator.Switchover(ctx, target.Name, move.To); err != nil {
				return err
			}
			return show(a, move, fmt.Sprintf("%s now serves %s, in epoch %d\n", move.To, move.Target, move.Epoch))
		},
	}
	cmd.Flags().StringVar(&to, "to", "", "the `NODE` to move to (default: the most preferred standby that is ready)")
	cmd.Flags().BoolVarP(&yes, "yes", "y", false, "do not ask")
	cmd.Flags().DurationVar(&timeout, "timeout", 10*time.Minute, "how long to wait for the new active")
	a.complete(cmd, "to", nodeNames)
	return cmd
}

func describe(move admin.Move, resources bool) string {
	switch {
	case resources && move.From == "":
		return fmt.Sprintf("no node that answers serves %s, so %s will claim it, fence any node that may still have its resources up, and start them.", move.Target, move.To)
	case resources:
		return fmt.Sprintf("%s will stop the resources of %s, and %s will start them. If they will not stop, %[1]s is fenced.", move.From, move.Target, move.To)
	case move.From == "":
		return fmt.Sprintf("no node that answers serves %s, so %s will claim it, and depose any node that still holds it.", move.Target, move.To)
	}
	return fmt.Sprintf("%s will hand %s over to %s. Clients wait for a moment, and keep their sessions and locks.", move.From, move.Target, move.To)
}

func (a *app) pauseCommand() *cobra.Command {
	return &cobra.Command{
		Use: "pause", Short: "Stop automatic failover, of all targets unless --target is given", Args: noArgs,
		RunE: func(cmd *cobra.Command, _ []string) error { return a.setPaused(cmd.Context(), true) },
	}
}

func (a *app) resumeCommand() *cobra.Command {
	return &cobra.Command{
		Use: "resume", Short: "Turn automatic failover on again", Args: noArgs,
		RunE: func(cmd *cobra.Command, _ []string) error { return a.setPaused(cmd.Context(), false) },
	}
}

func (a *app) setPaused(ctx context.Context, paused bool) error {
	cfg, operator, err := a.patientOperator()
	if err != nil {
		return err
	}
	set, sentence := operator.Resume, "failover of %s is on\n"
	if paused {
		set, sentence = operator.Pause, "failover of %s is paused until `hamonctl resume`\n"
	}
	type result struct {
		Target string `json:"target"`
		Paused bool   `json:"paused"`
	}
	results, text := []result{}, ""
	var failures []error
	for _, target := range a.targets(cfg) {
		ctx, cancel := context.WithTimeout(ctx, pauseWait)
		err := set(ctx, target)
		cancel()
		if failures = append(failures, err); err == nil {
			results, text = append(results, result{target, paused}), text+fmt.Sprintf(sentence, target)
		}
	}
	return cmp.Or(show(a, results, text), errors.Join(failures...))
}
