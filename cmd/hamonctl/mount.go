package main

import (
	"context"
	"encoding/hex"
	"errors"
	"fmt"
	"log"
	"time"

	"github.com/spf13/cobra"

	"hamds/client"
	"hamds/internal/mount"
	"hamds/internal/objects"
	"hamds/internal/pki"
	"hamds/systemd"
)

// dataFlags are shared by the commands that work on a data directory.
type dataFlags struct {
	dir     string
	timeout time.Duration
}

func (f *dataFlags) addTo(cmd *cobra.Command) {
	cmd.Flags().StringVar(&f.dir, "data-dir", "", "the directory `DATA` that holds the contents of the target's files")
	cmd.Flags().DurationVar(&f.timeout, "timeout", time.Minute, "give up if no node serves the target within this time of the start")
	cobra.CheckErr(cmd.MarkFlagDirname("data-dir"))
}

// dataTarget is a target, and a data directory that may be its own.
type dataTarget struct {
	dataFlags
	owner  objects.Owner
	config client.Config
}

func (a *app) dataTarget(flags dataFlags) (*dataTarget, error) {
	if flags.dir == "" {
		return nil, usagef("--data-dir is needed: the directory, shared by all clients, that holds the files' contents")
	}
	if err := positive("timeout", flags.timeout); err != nil {
		return nil, err
	}
	cfg, err := a.config()
	if err != nil {
		return nil, err
	}
	target, err := a.chooseTarget(cfg)
	if err != nil {
		return nil, err
	}
	cluster, err := pki.LoadCluster(cfg.Credentials)
	if err != nil {
		return nil, err
	}
	d := &dataTarget{
		dataFlags: flags,
		owner:     objects.Owner{Cluster: cluster.Name, ClusterID: hex.EncodeToString(cluster.ID[:]), Target: target.Name},
		config:    client.Config{Target: target.Name, Credentials: cfg.Credentials, Objects: true},
	}
	for _, name := range target.Nodes {
		node, _ := cfg.Node(name)
		d.config.Addresses = append(d.config.Addresses, node.Address)
	}
	return d, objects.Inspect(flags.dir, d.owner)
}

func (a *app) attach(ctx context.Context, d *dataTarget, adopt bool) (*client.Client, *objects.Store, error) {
	c, err := client.New(d.config)
	if err != nil {
		return nil, nil, err
	}
	c = c.As(client.Caller{Checked: true})
	ctx, cancel := context.WithTimeout(ctx, d.timeout)
	defer cancel()
	notice := time.AfterFunc(noticeAfter, func() { a.note("waiting for a node to serve " + d.owner.Target) })
	defer notice.Stop()
	store, err := objects.Attach(ctx, c, d.dir, d.owner, adopt)
	if err != nil {
		return nil, nil, errors.Join(advise(err), c.Close())
	}
	return c, store, nil
}

func (a *app) mountCommand() *cobra.Command {
	var data dataFlags
	var opts mount.Options
	cmd := &cobra.Command{
		Use:   "mount DIR --data-dir DATA",
		Short: "Mount a target as a file system",
		Long: `Mount a target as a file system, and serve it in the foreground.

The target holds names and attributes. Each file's bytes are one object in DATA,
a directory that all clients can reach; a target's first mount takes an empty one.
While no node is active, calls wait. SIGTERM or SIGINT unmounts.`,
		Args: func(_ *cobra.Command, args []string) error {
			if len(args) != 1 {
				return usagef("mount takes one directory to mount on")
			}
			return nil
		},
		RunE: func(cmd *cobra.Command, args []string) error {
			if min(opts.AttrTimeout, opts.EntryTimeout, opts.NegativeTimeout) < 0 {
				return usagef("a cache time cannot be negative; 0s turns the cache off")
			}
			if err := positive("busy-timeout", opts.BusyTimeout); err != nil {
				return err
			}
			opts.Dir = args[0]
			return a.mount(cmd.Context(), data, opts)
		},
	}
	data.addTo(cmd)
	flags := cmd.Flags()
	flags.DurationVar(&opts.AttrTimeout, "attr-timeout", time.Second, "how long attributes are cached")
	flags.DurationVar(&opts.EntryTimeout, "entry-timeout", time.Second, "how long names are cached")
	flags.DurationVar(&opts.NegativeTimeout, "negative-timeout", 0, "how long the absence of a name is cached")
	flags.DurationVar(&opts.BusyTimeout, "busy-timeout", 5*time.Second, "how long to go on serving open files after SIGTERM")
	flags.BoolVar(&opts.AllowOther, "allow-other", false, "let other users in, as a mount by root always does")
	flags.BoolVar(&opts.SUID, "suid", false, "honour set-id bits and file capabilities")
	flags.BoolVar(&opts.Dev, "dev", false, "let device files be opened")
	return cmd
}

func (a *app) mount(ctx context.Context, data dataFlags, opts mount.Options) error {
	service, err := systemd.NewService()
	if err != nil {
		return err
	}
	d, err := a.dataTarget(data)
	if err != nil {
		return err
	}
	if err := mount.Prepare(opts.Dir, data.dir); err != nil {
		return err
	}
	c, store, err := a.attach(ctx, d, true)
	if ctx.Err() != nil && errors.Is(err, context.Canceled) {
		// A signal is how this command is meant to end, and a stopped unit has not failed.
		a.note("stopped before " + d.owner.Target + " was mounted")
		return nil
	}
	if err != nil {
		return err
	}
	opts.Source, opts.Log = d.owner.Cluster+":"+d.owner.Target, log.New(noteWriter{a}, "", 0)
	m, err := mount.Start(c, store, opts)
	if err != nil {
		return errors.Join(err, c.Close())
	}
	status := mounted(fmt.Sprintf("%s is mounted on %s", d.owner.Target, opts.Dir))
	opts.Log.Print(status)
	go service.Watch(ctx, status)
	select {
	case <-ctx.Done():
	case <-m.Unmounted():
	}
	service.Stopping()
	return m.Close()
}

type noteWriter struct{ *app }

func (w noteWriter) Write(text []byte) (int, error) {
	w.complain(errors.New(string(text)))
	return len(text), nil
}

// mounted is what systemd is told. A mount that waits for a node is doing its job.
type mounted string

func (mounted) Started() <-chan struct{} {
	started := make(chan struct{})
	close(started)
	return started
}

func (mounted) Progressing() bool { return true }
func (m mounted) Summary() string { return string(m) }
