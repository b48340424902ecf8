package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"hamds/backup"
	"hamds/internal/archive"
	"hamds/internal/config"
	"hamds/internal/provision"
	"hamds/internal/terminal"
)

// restore is one run of the restore command.
type restore struct {
	*app
	id, source, nodeName       string
	at                         time.Time
	bytesPerSecond             int64
	follow, force, stream, yes bool
	interval                   time.Duration

	cfg     *config.Config
	chosen  config.Target
	node    config.Node
	archive *archive.Archive
	catalog *backup.Catalog
	// told counts the catalog's faults that have been shown.
	told int
}

func (a *app) restoreCommand() *cobra.Command {
	r := &restore{app: a}
	var at, limit string
	cmd := &cobra.Command{
		Use:   "restore ID|latest",
		Short: "Make a target's journal from a backup, or write a command's backup to stdout",
		Long: `Make a target's journal from a backup, or write a command's backup to stdout.
Stop the target's daemons first. "latest" goes on through the shipped journal to
its end, an id gives exactly that backup, and --at stops at a time. The journal
is formatted if need be; one that holds data is refused without --force.
--follow then keeps the journal current until it is stopped, for a second site.`,
		Args: backupArg,
		RunE: func(cmd *cobra.Command, args []string) (err error) {
			if len(args) == 0 && !r.follow {
				return usagef("restore takes the id of a backup, or latest")
			}
			r.id = append(args, archive.Latest)[0]
			if r.at, err = parseMoment("at", at, time.Now()); err != nil {
				return err
			}
			if limit != "" {
				if r.bytesPerSecond, err = config.ParseSize(limit); err != nil {
					return usagef("--bytes-per-second: %w", err)
				}
			}
			switch {
			case cmd.Flags().Changed("at") && r.at.IsZero():
				return usagef("--at needs a time")
			case r.follow && (r.id != archive.Latest || !r.at.IsZero()):
				return usagef("--follow goes with latest, and not with an id or --at")
			}
			if err := positive("interval", r.interval); err != nil {
				return err
			}
			return r.run(cmd.Context())
		},
	}
	flags := cmd.Flags()
	flags.StringVar(&at, "at", "", "restore the state as it was at this `TIME`, such as \"2026-03-01 14:00\", or that long ago, such as 10m")
	flags.BoolVar(&r.follow, "follow", false, "keep applying the shipped journal until stopped")
	flags.DurationVar(&r.interval, "interval", time.Second, "how often --follow looks for new records")
	flags.BoolVar(&r.force, "force", false, "replace a journal that holds data")
	flags.BoolVar(&r.stream, "stream", false, "write a command's backup as it is read, without first reading all of it to check it")
	flags.StringVar(&limit, "bytes-per-second", "", "read at most this `SIZE` a second from each destination (default: no limit)")
	flags.StringVar(&r.nodeName, "node", "", "the `NAME` of this node (default: the host's, or else the first whose address is here)")
	flags.BoolVarP(&r.yes, "yes", "y", false, "do not ask")
	sourceFlag(cmd, &r.source, "that of the id, or state")
	a.complete(cmd, "node", nodeNames)
	return cmd
}

func (r *restore) run(ctx context.Context) (err error) {
	if r.cfg, err = r.config(); err != nil {
		return err
	}
	if r.chosen, err = r.chooseTarget(r.cfg); err != nil {
		return err
	}
	if _, err = r.series(r.cfg, r.source); err != nil {
		return err
	}
	var nowhere error
	if r.node, nowhere = provision.ChooseNode(r.cfg, r.chosen, r.nodeName); nowhere != nil && r.nodeName != "" {
		return usageError{nowhere}
	}
	defer r.log.Progress("")
	b, err := r.find(ctx, cmp.Or(r.source, backup.SourceState))
	if err != nil && r.source == "" && r.id != archive.Latest && r.chosen.Backup != nil {
		if other, absent := r.find(ctx, backup.SourceCommand); absent == nil {
			b, err = other, nil
		}
	}
	if err != nil {
		return err
	}
	defer r.archive.Close()
	r.noteUnread()
	switch {
	case b.Source == backup.SourceCommand:
		return r.toStdout(ctx, b)
	case nowhere != nil && (r.follow || r.chosen.Journal.Type == config.RaftJournal):
		return usageError{nowhere}
	}
	return r.toJournal(ctx, b)
}

func (r *restore) find(ctx context.Context, source string) (b *backup.Backup, err error) {
	opened, err := archive.Open(r.cfg, archive.Options{Target: r.chosen.Name, Source: source, DataDir: r.node.DataDir, BytesPerSecond: r.bytesPerSecond})
	if err != nil {
		return nil, err
	}
	r.archive = opened
	// The backup may be on just the destination that is slow to answer.
	for _, haste := range []bool{true, false} {
		if r.catalog, err = r.archive.Survey(ctx, haste); err != nil {
			break
		}
		if b, err = archive.Choose(r.catalog, r.id, r.at); err == nil {
			return b, nil
		}
	}
	r.archive.Close()
	return nil, err
}

func (r *restore) toJournal(ctx context.Context, b *backup.Backup) error {
	if err := membersStopped(ctx, r.cfg, r.chosen); err != nil {
		return err
	}
	journal, err := provision.NewRestorer(ctx, r.cfg, r.chosen, r.node, r.follow)
	if err != nil {
		return err
	}
	defer journal.Close()
	if r.follow && journal.Copy != nil && !r.force {
		r.note("carrying on from the copy that the journal holds")
		return r.keepFollowing(ctx, journal, &archive.Recovery{State: journal.Copy})
	}
	if journal.Holds != "" && !r.force {
		return fmt.Errorf("the journal of %s holds %s, and nothing was changed; pass --force to replace that", r.chosen.Name, journal.Holds)
	}
	// The journal has been looked at, and its state need not stay in memory.
	journal.Copy = nil
	restored, err := r.recover(ctx, b)
	if err != nil {
		return fmt.Errorf("%w\nthe journal of %s was not changed", err, r.chosen.Name)
	}
	result := describeRestore(restored)
	if journal.Holds != "" {
		plan := fmt.Sprintf("DESTROY what the journal of %s holds, which is %s, and put in its place %s inodes as of %s. All sessions end, and their locks with them.",
			r.chosen.Name, journal.Holds, terminal.Count(result.Inodes), archive.Moment(result.Time))
		if err := r.propose(ctx, r.yes, plan); err != nil {
			return err
		}
	}
	// Reading and asking may have taken minutes.
	if err := membersStopped(ctx, r.cfg, r.chosen); err != nil {
		return err
	}
	r.log.Progress(r.chosen.Name + ": writing the journal")
	if err := journal.Replace(ctx, restored.State, archive.HorizonOf(r.catalog)); err != nil {
		return fmt.Errorf("making the journal of %s: %w", r.chosen.Name, err)
	}
	if r.follow {
		return r.keepFollowing(ctx, journal, restored)
	}
	return r.showRestore(result)
}

func (r *restore) recover(ctx context.Context, b *backup.Backup) (*archive.Recovery, error) {
	meter := r.meter(r.chosen.Name)
	defer r.log.Progress("")
	restored, err := archive.Recover(ctx, r.catalog, b, backup.ReadOptions{Progress: meter.Phase(archive.PhaseRestoring, b.Bytes)})
	if err != nil && ctx.Err() == nil && !r.follow && r.id == archive.Latest {
		restored, err = r.goRound(ctx, b, err, meter)
	}
	if err != nil {
		return nil, err
	}
	r.noteDamage(restored.Report)
	if r.follow || r.id != archive.Latest && r.at.IsZero() {
		return restored, nil
	}
	meter.Phase(archive.PhaseReplaying, 0)
	reached, err := restored.Advance(ctx, r.catalog, r.at, nil)
	r.noteUnread()
	switch {
	case errors.Is(err, archive.ErrDiverged), err != nil && ctx.Err() != nil:
		return nil, err
	case err != nil:
		return nil, fmt.Errorf("%w\nall is there up to %[2]s; to stop at that, pass --at %[2]s", err, archive.Moment(restored.Moment()))
	case !r.at.IsZero() && !reached:
		r.note(fmt.Sprintf("the shipped journal ends at %s, before the time asked for", archive.Moment(restored.Moment())))
	}
	return restored, nil
}

// goRound deals with a backup that cannot be read. With --at the operator has asked for a
// time, and any backup that leads there will do. Otherwise it only names the way round: an id
// alone would drop the shipped records that follow it.
func (r *restore) goRound(ctx context.Context, lost *backup.Backup, cause error, meter archive.Meter) (*archive.Recovery, error) {
	earlier := archive.Earlier(ctx, r.catalog, lost)
	switch {
	case earlier == nil:
		return nil, cause
	case r.at.IsZero():
		return nil, fmt.Errorf("%w\nan earlier backup and the shipped journal may lead to the same state; try `hamonctl backup restore %s --at 0s`", cause, earlier.ID)
	}
	restored, err := archive.Bridge(ctx, r.catalog, earlier, lost, r.at, meter)
	if err != nil {
		return nil, errors.Join(cause, err)
	}
	r.log.Progress("")
	r.complain(fmt.Errorf("starting from backup %s, since %s cannot be read: %w", earlier.ID, lost.ID, cause))
	return restored, nil
}

// noteUnread shows the faults that the catalog has gained, as it does during a replay.
func (r *restore) noteUnread() {
	r.log.Progress("")
	for _, fault := range archive.Sentences(r.catalog.Faults[r.told:]...) {
		r.complain(errors.New("going on without this, which may hold something newer: " + fault))
	}
	r.told = len(r.catalog.Faults)
}

func (r *restore) noteDamage(report backup.Report) {
	r.log.Progress("")
	for _, fault := range archive.Sentences(report.Faults...) {
		r.complain(errors.New("read from another place in spite of this, which `hamonctl backup repair` mends: " + fault))
	}
}
