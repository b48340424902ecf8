package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"runtime"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"hamds/internal/admin"
	"hamds/internal/buildinfo"
	"hamds/internal/config"
	"hamds/internal/terminal"
)

// app holds what all commands share.
type app struct {
	configPath, target string
	json               bool
	// out takes results, and log progress and errors.
	out, log *terminal.Output
	// running is set once the command line has been accepted.
	running bool
}

func (a *app) root() *cobra.Command {
	root := &cobra.Command{
		Use:   "hamonctl",
		Short: "Operate a HAMDS cluster",
		Long: `Operate a HAMDS cluster.

Results go to stdout, and progress and errors to stderr. Exit 0 is success,
1 failure and 2 wrong usage; status and fs lock have codes of their own.`,
		Version:       buildinfo.Version,
		SilenceErrors: true, SilenceUsage: true,
		PersistentPreRun: func(*cobra.Command, []string) { a.running = true },
	}
	flags := root.PersistentFlags()
	flags.StringVar(&a.configPath, "config", "", "the config `FILE` (default: $MDSD_CONFIG, else "+config.DefaultPath+")")
	flags.StringVar(&a.target, "target", "", "the `NAME` of the target (default: the only one)")
	flags.BoolVar(&a.json, "json", false, "print results as JSON")
	a.complete(root, "target", targetNames)
	root.AddCommand(
		a.initCommand(), a.checkCommand(), a.statusCommand(), a.eventsCommand(), a.switchoverCommand(),
		a.pauseCommand(), a.resumeCommand(), a.drainCommand(), a.undrainCommand(), a.fenceCommand(), a.memberCommand(),
		a.drillCommand(), a.fsCommand(), a.benchCommand(), a.journalCommand(), a.versionCommand(),
		a.backupCommand(), a.mountCommand(), a.checkDataCommand(),
		a.outagesCommand(), a.planCommand(),
	)
	root.SetVersionTemplate("hamonctl {{.Version}}\n")
	root.InitDefaultCompletionCmd()
	requireSubcommands(root)
	return root
}

// requireSubcommands makes a missing or unknown command a usage error, where
// cobra would print the help and succeed.
func requireSubcommands(group *cobra.Command) {
	if !group.HasSubCommands() || group.Runnable() {
		return
	}
	group.SuggestionsMinimumDistance = 2
	group.Args = cobra.ArbitraryArgs
	group.RunE = func(cmd *cobra.Command, args []string) error {
		if len(args) == 0 {
			fmt.Fprint(os.Stderr, cmd.UsageString())
			return exitStatus(exitUsage)
		}
		if near := cmd.SuggestionsFor(args[0]); len(near) > 0 {
			return usagef("unknown command %q; did you mean %s?", args[0], strings.Join(near, " or "))
		}
		return usagef("unknown command %q", args[0])
	}
	for _, cmd := range group.Commands() {
		requireSubcommands(cmd)
	}
}

func usagef(format string, args ...any) error { return usageError{fmt.Errorf(format, args...)} }

func noArgs(cmd *cobra.Command, args []string) error {
	if len(args) > 0 {
		return fmt.Errorf("%s takes no arguments, but was given %q", cmd.Name(), args[0])
	}
	return nil
}

func nodeArgs(count int) cobra.PositionalArgs {
	return func(cmd *cobra.Command, args []string) error {
		if len(args) != count || slices.Contains(args, "") {
			return fmt.Errorf("%s takes %s", cmd.Name(), map[int]string{1: "the name of one node", 2: "the names of two nodes"}[count])
		}
		return nil
	}
}

func positive(flag string, d time.Duration) error {
	if d <= 0 {
		return usagef("--%s must be above zero, such as 30s", flag)
	}
	return nil
}

func (a *app) config() (*config.Config, error) {
	cfg, err := config.Load(config.Locate(a.configPath))
	if err == nil && a.target != "" {
		_, err = a.chooseTarget(cfg)
	}
	return cfg, err
}

func (a *app) chooseTarget(cfg *config.Config) (config.Target, error) {
	target, err := cfg.ChooseTarget(a.target)
	if err != nil {
		return target, usageError{err}
	}
	return target, nil
}

// targets is for the commands that cover all targets unless told otherwise.
func (a *app) targets(cfg *config.Config) []string {
	if a.target != "" {
		return []string{a.target}
	}
	return targetNames(cfg)
}

func (a *app) operator() (*config.Config, *admin.Client, error) {
	cfg, err := a.config()
	if err != nil {
		return nil, nil, err
	}
	operator, err := admin.NewClient(cfg)
	return cfg, operator, err
}

func (a *app) patientOperator() (*config.Config, *admin.Client, error) {
	cfg, operator, err := a.operator()
	if err != nil {
		return nil, nil, err
	}
	return cfg, operator.Patient(), nil
}

// propose shows a plan, and fails unless the operator agrees to it.
func (a *app) propose(ctx context.Context, yes bool, plan string) error {
	a.log.Print(a.log.Hang(terminal.Cell{Text: "Plan: "}, terminal.Plain, plan))
	if yes {
		return nil
	}
	agreed, err := a.log.Confirm(ctx, os.Stdin, "Go ahead?")
	switch {
	case errors.Is(err, terminal.ErrNoAnswer):
		return usagef("%w, so nothing was done; pass --yes to skip the question", err)
	case !agreed:
		return errors.New("not confirmed, so nothing was done")
	}
	return nil
}

// show prints a result as JSON or as text, whichever was asked for.
func show[T any](a *app, result T, text string) error {
	var err error
	if a.json {
		text, err = terminal.JSON(result, true)
	}
	a.out.Print(text)
	return err
}

// showLine prints one object of a stream.
func showLine[T admin.ClusterStatus | admin.Event | restoreResult](a *app, result T) error {
	text, err := terminal.JSON(result, false)
	a.out.Print(text)
	return err
}

func targetNames(cfg *config.Config) (names []string) {
	for _, target := range cfg.Targets {
		names = append(names, target.Name)
	}
	return names
}

func nodeNames(cfg *config.Config) (names []string) {
	for _, node := range cfg.Nodes {
		names = append(names, node.Name)
	}
	return names
}

func (a *app) complete(cmd *cobra.Command, flag string, names func(*config.Config) []string) {
	cobra.CheckErr(cmd.RegisterFlagCompletionFunc(flag, a.completion(names)))
}

func (a *app) completion(names func(*config.Config) []string) cobra.CompletionFunc {
	return func(*cobra.Command, []string, string) ([]string, cobra.ShellCompDirective) {
		if cfg, err := config.Load(config.Locate(a.configPath)); err == nil {
			return names(cfg), cobra.ShellCompDirectiveNoFileComp
		}
		return nil, cobra.ShellCompDirectiveNoFileComp
	}
}

func (a *app) versionCommand() *cobra.Command {
	return &cobra.Command{
		Use: "version", Short: "Print this program's version", Args: noArgs,
		RunE: func(*cobra.Command, []string) error {
			return show(a, struct {
				Version string `json:"version"`
				Go      string `json:"go"`
			}{buildinfo.Version, runtime.Version()}, "hamonctl "+buildinfo.Version+"\n")
		},
	}
}
