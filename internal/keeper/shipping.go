package keeper

import (
	"context"
	"fmt"
	"log/slog"
	"math"
	"reflect"
	"sync"
	"sync/atomic"
	"time"

	"hamds/backup"
	"hamds/internal/admin"
	"hamds/internal/archive"
	"hamds/internal/config"
)

const (
	// handover is how long a node keeps records in case the one that ships them dies.
	// It outlasts any verdict, and the longest wait of a record that changes nothing.
	handover = 2 * time.Minute
	// lagPatience is how far past the interval a destination may lag before that is a problem.
	lagPatience = 15 * time.Second
	// flushWait bounds the shipping of the last records when the daemon exits.
	flushWait = 3 * time.Second
)

// shipping is how far this node has shipped, as of its last look. It is nil while it ships nothing.
type shipping struct {
	atomic.Pointer[backup.Shipping]
}

// gapAfter reports whether the shipped records fail to carry on from a backup at that index.
func (s *shipping) gapAfter(index uint64) bool {
	st := s.Load()
	return st != nil && st.From > index
}

func (s *shipping) describe(st *admin.BackupStatus, target string) {
	if seen := s.Load(); seen != nil {
		st.Shipping, st.LagSeconds = true, seen.Lag.Seconds()
		for _, fault := range seen.Faults {
			st.Problems = append(st.Problems, oneLine(fmt.Sprintf("the journal of %s is not being shipped to %v", target, fault)))
		}
	}
}

func ships(cfg *config.Config) bool { return cfg.Backup != nil && cfg.Backup.ShipInterval > 0 }

func (k *Keeper) ship(ctx context.Context) {
	for k.pause(ctx) {
		k.Target.Tail().Forget(time.Now().Add(-handover), math.MaxUint64)
		if cfg := k.Config(); ships(cfg) && k.Target.Standing().Duty {
			k.shipOnDuty(ctx, cfg)
		}
	}
	// Every node does this, as the one on duty may be stopping too, and a record behind.
	if cfg := k.Config(); ships(cfg) && !k.Hurried() {
		ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), flushWait)
		defer cancel()
		a, err := k.open(cfg, backup.SourceState)
		if err == nil {
			defer a.Close()
			err = a.NewShipper(k.Target.Tail()).Flush(ctx)
		}
		if err != nil {
			k.note(slog.LevelWarn, "shipping-unfinished", "%s stops without having shipped the last records of %s: %v", k.Self.Name, k.Target.Name(), err)
		}
	}
}

// shipOnDuty ships until the duty passes on, or the config changes.
func (k *Keeper) shipOnDuty(ctx context.Context, cfg *config.Config) {
	a, err := k.open(cfg, backup.SourceState)
	if err != nil {
		return // The schedule meets the same failure, and reports it.
	}
	defer a.Close()
	shipper, interval := a.NewShipper(k.Target.Tail()), cfg.Backup.ShipInterval
	running, stop := context.WithCancel(ctx)
	var lanes sync.WaitGroup
	defer k.shipping.Store(nil)
	defer lanes.Wait()
	defer stop()
	lanes.Go(func() { shipper.Run(running, interval) })
	for stalled := false; k.Target.Standing().Duty && reflect.DeepEqual(k.Config().Backup, cfg.Backup); {
		st := shipper.Status(interval + lagPatience)
		k.shipping.Store(&st)
		k.Target.Tail().Forget(time.Now(), st.Everywhere)
		switch {
		case len(st.Faults) > 0 && !stalled:
			k.note(slog.LevelError, "shipping-stalled", "%s cannot ship the journal of %s to %s", k.Self.Name, k.Target.Name(), archive.Sentences(st.Faults...)[0])
		case len(st.Faults) == 0 && stalled:
			k.note(slog.LevelInfo, "shipping-resumed", "%s ships the journal of %s to every destination again", k.Self.Name, k.Target.Name())
		}
		if stalled = len(st.Faults) > 0; !k.pause(ctx) {
			return
		}
	}
}
