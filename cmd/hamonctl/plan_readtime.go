package main

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/spf13/cobra"

	"hamds/backup/layout"
	"hamds/internal/archive"
	"hamds/internal/config"
	"hamds/internal/display"
	"hamds/internal/model"
	"hamds/internal/probe"
)

type readTimeFlags struct {
	destinations, survive, rounds int
	min, max, size                string
	measure                       bool
	timeout                       time.Duration
}

func (a *app) planReadTimeCommand() *cobra.Command {
	var f readTimeFlags
	cmd := &cobra.Command{
		Use:   "read-time {--destinations N --min X --max X | --measure}",
		Short: "Compare the time to read an erasure-coded backup for each number of data shards",
		Long: `Compare the time to read an erasure-coded backup for each number of data shards.
A read asks all N destinations, and stops at the k-th answer. With --measure, the
times are those of the config's backup destinations, from this host: each is
given one object of random bytes, which is removed afterwards.`,
		Args: noArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			modelled, measured := []string{"destinations", "min", "max"}, []string{"size", "rounds", "timeout"}
			switch {
			case f.survive < 0 || f.survive >= model.MaxShards:
				return usagef("--survive must be from 0 to %d", model.MaxShards-1)
			case f.measure && slices.ContainsFunc(modelled, cmd.Flags().Changed):
				return usagef("--measure takes the place of --destinations, --min and --max")
			case f.measure:
				return a.measureReadTime(cmd.Context(), f)
			case slices.ContainsFunc(measured, cmd.Flags().Changed):
				return usagef("--size, --rounds and --timeout are for --measure")
			}
			if err := require(cmd, modelled...); err != nil {
				return usagef("%w, or else --measure", err)
			}
			return a.modelReadTime(f)
		},
	}
	flags := cmd.Flags()
	flags.IntVar(&f.destinations, "destinations", 0, "the number `N` of destinations")
	flags.StringVar(&f.min, "min", "", "the shortest time `X` in which one delivers the whole object: a plain number, or with a unit")
	flags.StringVar(&f.max, "max", "", "the longest such time `X`")
	flags.IntVar(&f.survive, "survive", 1, "advise the fastest k that survives `N` losses")
	flags.BoolVar(&f.measure, "measure", false, "time the config's backup destinations")
	flags.StringVar(&f.size, "size", "", "measure with an object of this `SIZE` (default: the config's block_size)")
	flags.IntVar(&f.rounds, "rounds", 10, "measure each k `N` times")
	flags.DurationVar(&f.timeout, "timeout", 5*time.Minute, "give up measuring after this `TIME`")
	return cmd
}

// parseExtreme reads a time in seconds, or a plain number.
func parseExtreme(flag, text string) (value float64, timed bool, _ error) {
	if last := text[max(len(text)-1, 0):]; last >= "0" && last <= "9" {
		if plain, err := model.ParseSeconds(text + "s"); err == nil {
			return float64(plain), false, nil
		}
	}
	s, err := model.ParseSeconds(text)
	if err != nil {
		return 0, false, usagef("--%s %w", flag, err)
	}
	return float64(s), true, nil
}

func (a *app) modelReadTime(f readTimeFlags) error {
	least, timed, minErr := parseExtreme("min", f.min)
	most, maxTimed, maxErr := parseExtreme("max", f.max)
	if err := cmp.Or(minErr, maxErr); err != nil {
		return err
	} else if timed != maxTimed && least > 0 {
		return usagef("give a unit to both --min and --max, or to neither")
	}
	race := model.Race{Destinations: f.destinations, Min: least, Max: most}
	if err := race.Check(); err != nil {
		return usageError{err}
	}
	if race.Destinations > layout.MaxDestinations {
		a.note(fmt.Sprintf("a backup can have only %d destinations", layout.MaxDestinations))
	}
	times := model.Rank(race.Means(), f.survive)
	return show(a, times, display.ReadTimes(a.out, times, f.survive, maxTimed))
}

func (a *app) measureReadTime(ctx context.Context, f readTimeFlags) (err error) {
	opts := probe.Options{Rounds: f.rounds}
	if f.rounds < 1 || f.rounds > probe.MaxRounds {
		return usagef("--rounds must be from 1 to %d", probe.MaxRounds)
	} else if err := positive("timeout", f.timeout); err != nil {
		return err
	}
	if f.size != "" {
		if opts.Size, err = config.ParseSize(f.size); err != nil {
			return usagef("--size %w", err)
		} else if opts.Size < probe.MinSize || opts.Size > probe.MaxSize {
			return usagef("--size must be from 4KiB to 16MiB, as a block is")
		}
	}
	cfg, err := a.config()
	if err != nil {
		return err
	} else if cfg.Backup == nil {
		return fmt.Errorf("%s has no backup section; add one, with the destinations", cfg.Path)
	}
	stores, err := archive.Destinations(cfg, 0)
	if err != nil {
		return err
	}
	for _, s := range stores {
		defer s.Close()
	}
	opts.Size = cmp.Or(opts.Size, cfg.Backup.BlockSize)
	limited, cancel := context.WithTimeout(ctx, f.timeout)
	defer cancel()
	a.log.Progress("timing reads of " + display.Size(opts.Size))
	result, err := probe.Measure(limited, stores, opts)
	if a.log.Progress(""); err != nil {
		// It is told in full even after an interrupt, as it may name something to remove.
		if a.complain(err); limited.Err() != nil && ctx.Err() == nil {
			a.note(fmt.Sprintf("not done in %v; raise --timeout, or lower --size or --rounds", f.timeout))
		}
		return exitStatus(exitFailure)
	}
	times := model.Rank(result.Means, f.survive)
	return show(a, struct {
		model.ReadTimes
		Bytes        int64               `json:"bytes"`
		Destinations []probe.Destination `json:"destinations"`
	}{times, opts.Size, result.Destinations}, display.ReadTimes(a.out, times, f.survive, true)+"\n"+display.Probes(a.out, result.Destinations))
}
