// Command mdsd runs one node of a HAMDS cluster.
package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"

	"hamds/internal/buildinfo"
	"hamds/internal/config"
	"hamds/internal/demo"
	"hamds/internal/keeper"
	"hamds/internal/node"
	"hamds/systemd"
)

const (
	exitFailure = 1
	exitUsage   = 2
)

// failure marks an error that came after the command line was understood.
type failure struct{ error }

func failed(err error) error {
	if err == nil {
		return nil
	}
	return failure{err}
}

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), syscall.SIGTERM, syscall.SIGINT)
	err := rootCommand().ExecuteContext(ctx)
	stop()
	if err == nil {
		return
	}
	fmt.Fprintln(os.Stderr, "mdsd:", err)
	if _, ran := errors.AsType[failure](err); ran {
		os.Exit(exitFailure)
	}
	fmt.Fprintln(os.Stderr, "See `mdsd --help`.")
	os.Exit(exitUsage)
}

func rootCommand() *cobra.Command {
	var path, name string
	root := &cobra.Command{
		Use:   "mdsd",
		Short: "Run one node of a HAMDS cluster",
		Long: "Run one node of a HAMDS cluster, in the foreground.\n\n" +
			"SIGTERM hands the node's targets over and then exits. SIGUSR2 is for a restart: it\n" +
			"leaves external resources running for the next daemon. SIGHUP reloads the config.",
		Version: buildinfo.Version, Args: cobra.NoArgs, SilenceErrors: true, SilenceUsage: true,
		RunE: func(cmd *cobra.Command, _ []string) error {
			return failed(serve(cmd.Context(), config.Locate(path), name))
		},
	}
	root.Flags().StringVar(&path, "config", "", "the cluster's config `file` (default: $MDSD_CONFIG, else "+config.DefaultPath+")")
	root.Flags().StringVar(&name, "node", "", "the `name` of this node in the config (default: the host's name)")
	root.AddCommand(demoCommand(), reloadCommand(), workerCommand())
	return root
}

func demoCommand() *cobra.Command {
	opts := demo.Options{Out: os.Stdout}
	cmd := &cobra.Command{
		Use: "demo", Short: "Show a failover on this machine, with no config, root or hardware", Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error { return failed(demo.Run(cmd.Context(), opts)) },
	}
	cmd.Flags().BoolVar(&opts.Keep, "keep", false, "leave the pair running, to try hamonctl on it")
	return cmd
}

func reloadCommand() *cobra.Command {
	return &cobra.Command{
		Use: "reload", Short: "Carry out `systemctl reload`, and fail if the config is refused", Args: cobra.NoArgs, Hidden: true,
		RunE: func(*cobra.Command, []string) error { return failed(systemd.RequestReload()) },
	}
}

func workerCommand() *cobra.Command {
	return &cobra.Command{
		Use: keeper.WorkerCommand, Short: "Write and verify one backup for the daemon", Args: cobra.NoArgs, Hidden: true,
		RunE: func(cmd *cobra.Command, _ []string) error {
			node.BoundGarbage()
			return failed(keeper.Work(cmd.Context(), os.Stdin, os.Stdout))
		},
	}
}
