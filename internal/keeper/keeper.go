// Package keeper runs one target's backups inside a daemon: the schedule, and the shipping
// of the journal. The work on a backup is done by a process of its own, so that neither its
// memory, nor its CPU, nor a destination that hangs can hold up the service or a heartbeat.
package keeper

import (
	"context"
	"fmt"
	"log/slog"
	"slices"
	"sync"
	"time"

	"hamds/backup"
	"hamds/internal/admin"
	"hamds/internal/archive"
	"hamds/internal/config"
	"hamds/internal/events"
	"hamds/internal/target"
)

// tick is how often the loops look at the config, the clock and the node's standing.
const tick = 500 * time.Millisecond

// Options are a keeper's parts.
type Options struct {
	// Config returns the config in force.
	Config func() *config.Config
	Self   config.Node
	Target *target.Target
	Events *events.Book
	// Hurried reports whether the daemon must exit without shipping its last records.
	Hurried func() bool
}

// Keeper is safe for concurrent use.
type Keeper struct {
	Options
	series   map[string]*series
	shipping shipping
	// life ends when the daemon begins to exit.
	life context.Context
	end  context.CancelFunc
}

// New returns a keeper that does nothing until Run.
func New(opts Options) *Keeper {
	k := &Keeper{Options: opts, series: map[string]*series{}}
	k.life, k.end = context.WithCancel(context.Background())
	for _, source := range []string{backup.SourceState, backup.SourceCommand} {
		k.series[source] = &series{Keeper: k, source: source, busy: make(chan struct{}, 1)}
	}
	return k
}

// Run keeps the schedule and ships the journal until ctx ends.
func (k *Keeper) Run(ctx context.Context) {
	context.AfterFunc(ctx, k.end)
	var loops sync.WaitGroup
	for _, s := range k.series {
		loops.Go(func() { s.run(ctx) })
	}
	k.ship(ctx)
	loops.Wait()
	// A backup that an operator has asked for may still owe its after command.
	for _, s := range k.series {
		s.busy <- struct{}{}
	}
}

// pause reports whether ctx still lasts. With no backups in the config it is longer, so
// that an idle node is woken less.
func (k *Keeper) pause(ctx context.Context) bool {
	wait := tick
	if k.Config().Backup == nil {
		wait *= 4
	}
	select {
	case <-time.After(wait):
		return true
	case <-ctx.Done():
		return false
	}
}

func (k *Keeper) sources(cfg *config.Config) []string {
	t, _ := cfg.Target(k.Target.Name())
	return cfg.Sources(t)
}

func (k *Keeper) open(cfg *config.Config, source string) (*archive.Archive, error) {
	return archive.Open(cfg, archive.Options{Target: k.Target.Name(), Source: source, BytesPerSecond: cfg.Backup.BytesPerSecond})
}

func (k *Keeper) note(level slog.Level, code, format string, args ...any) {
	k.Events.Add(level, admin.Event{Kind: admin.EventBackup, Target: k.Target.Name(), Code: code, Reason: oneLine(fmt.Sprintf(format, args...))})
}

// Backup makes one now, after any that is under way, and tells meter of its progress.
func (k *Keeper) Backup(ctx context.Context, request admin.BackupRequest, meter archive.Meter) (admin.BackupResult, error) {
	if !slices.Contains(k.sources(k.Config()), request.Source) {
		return admin.BackupResult{}, fmt.Errorf("the config in force on %s has no backups of the %.32q source of %s; reload it", k.Self.Name, request.Source, k.Target.Name())
	}
	s := k.series[request.Source]
	meter.Phase(archive.PhaseWaiting, 0)
	select {
	case s.busy <- struct{}{}:
		defer func() { <-s.busy }()
		return s.take(ctx, request, meter, nil)
	case <-ctx.Done():
		return admin.BackupResult{}, ctx.Err()
	}
}

// Status has an entry for each source in the config.
func (k *Keeper) Status() []admin.BackupStatus {
	list := []admin.BackupStatus{}
	for _, source := range k.sources(k.Config()) {
		st := k.series[source].status()
		if source == backup.SourceState && st.Node != "" {
			k.shipping.describe(&st, k.Target.Name())
		}
		list = append(list, st)
	}
	return list
}
