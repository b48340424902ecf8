package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os/exec"
	"syscall"
	"time"

	"github.com/spf13/cobra"

	"hamds/client"
	"hamds/internal/lockrun"
	"hamds/internal/paths"
	"hamds/internal/terminal"
)

// These are the shell's codes for a command that did not start.
const (
	exitCannotRun exitStatus = 126
	exitNotFound  exitStatus = 127
)

func (a *app) lockCommand() *cobra.Command {
	var opts client.LockOptions
	cmd := &cobra.Command{
		Use:   "lock PATH -- CMD [ARG...]",
		Short: "Run a command under a lock, like flock(1)",
		Long: `Run a command under a lock, like flock(1).

PATH is created if it is missing. CMD runs with no shell, and finds the lock's
fencing token in ` + lockrun.TokenVariable + `. The lock outlives a failover. While it is
in doubt, CMD's process group is stopped; if it is lost, the group is ended.
The wait for another holder has no limit unless --timeout is given.

Exits with CMD's status, or 1 if the lock was not to be had or was lost.`,
		Args: func(cmd *cobra.Command, args []string) error {
			if cmd.ArgsLenAtDash() != 1 || len(args) < 2 {
				return errors.New("lock needs a PATH, then --, then the command")
			}
			return nil
		},
		RunE: func(cmd *cobra.Command, args []string) error {
			timeout, _ := cmd.Flags().GetDuration("timeout")
			tree, err := a.tree(timeout)
			if err != nil {
				return err
			}
			defer tree.Client.Close()
			program, err := exec.LookPath(args[1])
			if err != nil {
				return a.cannotRun(args[1], err)
			}
			lock, err := a.acquire(cmd.Context(), tree, args[0], opts, cmd.Flags().Changed("timeout"))
			if err != nil {
				return fmt.Errorf("cannot lock %s: %w", terminal.Name(args[0]), err)
			}
			code, err := lockrun.Run(lock, lockrun.Command{Path: program, Args: args[1:], Notify: a.note})
			if _, unstarted := errors.AsType[*fs.PathError](err); unstarted {
				return a.cannotRun(args[1], err)
			}
			if err != nil {
				return fmt.Errorf("%s: %w", terminal.Name(args[0]), err)
			}
			if a.json {
				// Stdout is the command's.
				summary, err := terminal.JSON(struct {
					item
					Token      uint64 `json:"token,string"`
					ExitStatus int    `json:"exit_status"`
				}{newItem(args[0]), lock.Token(), code}, false)
				a.log.Print(summary)
				return cmp.Or[error](err, exitStatus(code))
			}
			return exitStatus(code)
		},
	}
	cmd.Flags().BoolVarP(&opts.Shared, "shared", "s", false, "take a shared lock")
	cmd.Flags().BoolVarP(&opts.NoWait, "nonblock", "n", false, "fail rather than wait for another holder")
	return cmd
}

func (a *app) cannotRun(name string, err error) error {
	a.complain(fmt.Errorf("cannot run %s: %w", terminal.Name(name), cmp.Or(errors.Unwrap(err), err)))
	if errors.Is(err, exec.ErrNotFound) || errors.Is(err, fs.ErrNotExist) {
		return exitNotFound
	}
	return exitCannotRun
}

// acquire first tries without waiting, to tell a holder from an outage.
func (a *app) acquire(ctx context.Context, tree paths.Tree, path string, opts client.LockOptions, bounded bool) (*client.Lock, error) {
	if err := a.reach(ctx, tree); err != nil {
		return nil, err
	}
	attr, err := tree.Ensure(ctx, path)
	if err != nil {
		return nil, advise(err)
	}
	limited, cancel := context.WithTimeout(ctx, tree.Timeout)
	defer cancel()
	lock, err := tree.Client.Lock(limited, attr.Ino, client.LockOptions{Shared: opts.Shared, NoWait: true})
	switch {
	case !errors.Is(err, syscall.EAGAIN):
		return lock, advise(err)
	case opts.NoWait:
		return nil, errors.New("another client holds it; leave out --nonblock to wait")
	case bounded:
		ctx = limited
	}
	a.log.Progress("waiting since " + time.Now().Format(time.TimeOnly) + " for another holder of " + terminal.Name(path))
	defer a.log.Progress("")
	if lock, err = tree.Client.Lock(ctx, attr.Ino, opts); errors.Is(err, context.DeadlineExceeded) {
		return nil, fmt.Errorf("another client held it throughout --timeout %v", tree.Timeout)
	}
	return lock, advise(err)
}
