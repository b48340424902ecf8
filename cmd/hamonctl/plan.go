package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"hamds/backup/layout"
	"hamds/internal/display"
	"hamds/internal/model"
	"hamds/internal/outage"
)

func (a *app) planCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "plan", Short: "Predict downtime, the worth of spares, and what a backup layout gives"}
	cmd.AddCommand(a.planBudgetCommand(), a.planSparesCommand(), a.planLayoutCommand(), a.planReadTimeCommand())
	return cmd
}

// secondsValue is a flag for a time with a unit, up to years.
type secondsValue model.Seconds

func (v *secondsValue) Type() string { return "time" }

func (v *secondsValue) String() string {
	if *v == 0 {
		return ""
	}
	return model.Seconds(*v).String()
}

func (v *secondsValue) Set(text string) error {
	s, err := model.ParseSeconds(text)
	*v = secondsValue(s)
	return err
}

func partFlags(cmd *cobra.Command, p *model.Part, what string) {
	cmd.Flags().Var((*secondsValue)(&p.MTBF), "mtbf", "the mean `TIME` between failures of one "+what+", such as 5000h or 2y")
	cmd.Flags().Var((*secondsValue)(&p.MTTR), "mttr", "the mean `TIME` to repair one, such as 4h")
}

// require stands in for cobra's required flags, whose absence would not count as wrong usage.
func require(cmd *cobra.Command, flags ...string) error {
	for _, flag := range flags {
		if !cmd.Flags().Changed(flag) {
			return usagef("%s needs --%s", cmd.Name(), flag)
		}
	}
	return nil
}

// failoverFlags are the ways to give the time of a failover.
type failoverFlags struct {
	cmd      *cobra.Command
	given    secondsValue
	measured bool
}

func (f *failoverFlags) add(cmd *cobra.Command) {
	f.cmd = cmd
	cmd.Flags().Var(&f.given, "failover", "the `TIME` that one failover takes, such as 3s")
	cmd.Flags().BoolVar(&f.measured, "measured", false, "take that time from the cluster's outage account")
}

func (a *app) failoverTime(ctx context.Context, f *failoverFlags, otherwise model.Seconds) (model.Seconds, error) {
	switch given := f.cmd.Flags().Changed("failover"); {
	case given && f.measured:
		return 0, usagef("pass only one of --failover and --measured")
	case given:
		return model.Seconds(f.given), nil
	case !f.measured:
		return otherwise, nil
	}
	cfg, operator, err := a.operator()
	if err != nil {
		return 0, err
	}
	accounts, _, err := outage.Gather(ctx, operator, a.targets(cfg))
	if err != nil {
		return 0, err
	}
	mean, count := outage.FailoverTime(accounts)
	if count == 0 {
		return 0, errors.New("the account has no takeover from a failed node yet; pass --failover TIME, or cause one with `hamonctl drill`")
	}
	a.note(fmt.Sprintf("a failover takes %v, the mean of %d in the account", mean, count))
	return mean, nil
}

func (a *app) planBudgetCommand() *cobra.Command {
	var failover failoverFlags
	cmd := &cobra.Command{
		Use:   "budget FILE",
		Short: "Add up a year's downtime from a model file, and name the largest term",
		Long: `Add up a year's downtime from a model file, and name the largest term.
The file lists components with their MTBF, MTTR and copies, fixed allowances,
and failovers. Examples are in /usr/share/doc/hamds/configs/models.`,
		Args: func(_ *cobra.Command, args []string) error {
			if len(args) != 1 || args[0] == "" {
				return errors.New("budget takes one model FILE")
			}
			return nil
		},
		RunE: func(cmd *cobra.Command, args []string) error {
			budget, err := model.Load(args[0])
			if err != nil {
				return err
			}
			if budget.Failovers.Each, err = a.failoverTime(cmd.Context(), &failover, budget.Failovers.Each); err != nil {
				return err
			}
			forecast := budget.Forecast()
			return show(a, forecast, display.Budget(a.out, forecast))
		},
	}
	failover.add(cmd)
	return cmd
}

func (a *app) planSparesCommand() *cobra.Command {
	var pool model.Pool
	var failover failoverFlags
	cmd := &cobra.Command{
		Use:   "spares --active N --spares M --mtbf TIME --mttr TIME",
		Short: "Predict how often N active nodes and M spares are short of a node",
		Args:  noArgs,
		RunE: func(cmd *cobra.Command, _ []string) (err error) {
			if err := cmp.Or(require(cmd, "active", "spares", "mtbf", "mttr"), pool.Check()); err != nil {
				return usageError{err}
			}
			if pool.Failover, err = a.failoverTime(cmd.Context(), &failover, 0); err != nil {
				return err
			}
			forecast, alternatives := pool.Forecast(), pool.Alternatives()
			return show(a, struct {
				model.PoolForecast
				Alternatives []model.PoolForecast `json:"alternatives"`
			}{forecast, alternatives}, display.Spares(a.out, forecast, alternatives))
		},
	}
	cmd.Flags().IntVar(&pool.Active, "active", 0, "the number `N` of nodes that serve")
	cmd.Flags().IntVar(&pool.Spares, "spares", 0, "the number `M` of idle nodes")
	partFlags(cmd, &pool.Part, "node")
	failover.add(cmd)
	return cmd
}

func (a *app) planLayoutCommand() *cobra.Command {
	var l layout.Layout
	var destination model.Part
	cmd := &cobra.Command{
		Use:   "layout --destinations N --layout TYPE --mtbf TIME --mttr TIME",
		Short: "Show the space that a backup layout takes, and the losses that it survives",
		Args:  noArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			needed := []string{"destinations", "layout", "mtbf", "mttr"}
			if l.Type == layout.Erasure {
				needed = append(needed, "data")
			}
			if err := cmp.Or(require(cmd, needed...), l.Check(), destination.Check()); err != nil {
				return usageError{err}
			}
			forecast := model.ForecastLayout(l, destination)
			return show(a, forecast, display.Layout(a.out, forecast))
		},
	}
	cmd.Flags().IntVar(&l.Destinations, "destinations", 0, "the number `N` of destinations")
	cmd.Flags().StringVar(&l.Type, "layout", "", "the `TYPE`: mirror, chained, interleaved, osm or erasure")
	cmd.Flags().IntVar(&l.Groups, "groups", 1, "split the destinations into `G` independent sets")
	cmd.Flags().IntVar(&l.Data, "data", 0, "for erasure, the `K` data shards in each group")
	partFlags(cmd, &destination, "destination")
	types := []string{layout.Mirror, layout.Chained, layout.Interleaved, layout.OSM, layout.Erasure}
	cobra.CheckErr(cmd.RegisterFlagCompletionFunc("layout", cobra.FixedCompletions(types, cobra.ShellCompDirectiveNoFileComp)))
	return cmd
}
