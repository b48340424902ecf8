package main

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"hamds/internal/admin"
	"hamds/internal/config"
	"hamds/internal/display"
	"hamds/internal/drill"
	"hamds/internal/terminal"
)

// drills is one run of the drill command.
type drills struct {
	*app
	drill.Options
	yes bool

	cfg      *config.Config
	operator *admin.Client
	chosen   config.Target
}

func (a *app) drillCommand() *cobra.Command {
	d := &drills{app: a}
	choices := append(drill.Names(), drill.All, "list")
	cmd := &cobra.Command{
		Use:   "drill NAME|all|list",
		Short: "Rehearse a fault, and check that the cluster copes",
		Long: `Rehearse a fault, and check that the cluster copes.
A drill needs a healthy cluster. It says what clients will feel and whether a node
will be fenced, asks, runs a canary, injects the fault, and puts the cluster back.
"all" runs each drill that applies, and stops at the first that fails.`,
		ValidArgs: choices,
		Args: func(_ *cobra.Command, args []string) error {
			if len(args) != 1 || !slices.Contains(choices, args[0]) {
				return fmt.Errorf("drill takes one of %s", strings.Join(choices, ", "))
			}
			return nil
		},
		RunE: func(cmd *cobra.Command, args []string) (err error) {
			if args[0] == "list" {
				return show(a, drill.List(), display.DrillList(a.out))
			}
			if err := positive("timeout", d.Timeout); err != nil {
				return err
			}
			if err := positive("max-gap", d.MaxGap); err != nil && cmd.Flags().Changed("max-gap") {
				return err
			}
			if d.cfg, d.operator, err = a.patientOperator(); err != nil {
				return err
			}
			if d.chosen, err = a.chooseTarget(d.cfg); err != nil {
				return err
			}
			d.Step, d.Event = a.note, func(e admin.Event) { a.log.Print(display.Event(a.log, e)) }
			return d.run(cmd.Context(), args[0])
		},
	}
	cmd.Flags().BoolVarP(&d.yes, "yes", "y", false, "do not ask")
	cmd.Flags().DurationVar(&d.Timeout, "timeout", 15*time.Minute, "how long to wait for a takeover, and again for the cluster to be back")
	cmd.Flags().DurationVar(&d.MaxGap, "max-gap", 0, "fail if the canary waits longer than this (default: no limit)")
	return cmd
}

func (d *drills) plan(ctx context.Context, name string) (drill.Plan, error) {
	return drill.NewPlan(d.cfg, d.operator.Status(ctx), d.chosen, name)
}

// agree shows the plans, and returns them by name once the operator has agreed.
func (d *drills) agree(ctx context.Context, names []string) (map[string]drill.Plan, error) {
	plans, status := map[string]drill.Plan{}, d.operator.Status(ctx)
	var sentences []string
	for _, name := range names {
		plan, err := drill.NewPlan(d.cfg, status, d.chosen, name)
		if errors.Is(err, drill.ErrInapplicable) && len(names) > 1 {
			sentences = append(sentences, fmt.Sprintf("the %s drill is skipped, with %v.", name, err))
			continue
		} else if err != nil {
			return nil, err
		}
		plans[name], sentences = plan, append(sentences, plan.String())
	}
	last := len(sentences) - 1
	for _, sentence := range sentences[:last] {
		d.log.Print(d.log.Hang(terminal.Cell{Text: "Plan: "}, terminal.Plain, sentence))
	}
	return plans, d.propose(ctx, d.yes, sentences[last])
}

func (d *drills) run(ctx context.Context, name string) error {
	names := []string{name}
	if name == drill.All {
		names = drill.Names()
	}
	agreed, err := d.agree(ctx, names)
	if err != nil {
		return err
	}
	var results []drill.Result
	for _, name := range names {
		result, err := d.runOne(ctx, name, agreed[name])
		if err != nil && len(results) == 0 {
			return err
		} else if err != nil {
			result = drill.Refusal(name, d.chosen.Name, err)
		}
		if results = append(results, result); result.Skipped == "" && !d.json {
			d.out.Print(display.Drill(d.out, result))
		}
		if len(result.Failures) > 0 {
			break
		}
	}
	result, text := results[0], ""
	if name == drill.All {
		result, text = drill.Sum(d.chosen.Name, results), "\n"+display.Drills(d.out, results)
	}
	if err := show(d.app, result, text); err != nil || result.Passed {
		return err
	}
	return exitStatus(exitFailure)
}

// runOne plans afresh, as the question or an earlier drill may have taken minutes.
func (d *drills) runOne(ctx context.Context, name string, agreed drill.Plan) (drill.Result, error) {
	plan, err := d.plan(ctx, name)
	switch {
	case errors.Is(err, drill.ErrInapplicable) && agreed.Name == "":
		return drill.Skip(name, d.chosen.Name, err), nil
	case err != nil:
		return drill.Result{}, err
	case agreed.Name == "" || plan.String() != agreed.String():
		return drill.Result{}, errors.New("the cluster has changed since the plan was shown; run the drill again")
	}
	return drill.Run(ctx, d.operator, plan, d.Options)
}
