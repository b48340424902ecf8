package keeper

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"time"

	"hamds/backup"
	"hamds/internal/admin"
	"hamds/internal/archive"
	"hamds/internal/config"
	"hamds/internal/durable"
	"hamds/internal/run"
)

const (
	// hookTimeout bounds a before or after command. One that the daemon's exit interrupts
	// gets exitTimeout, and is run again at the next start if that is not enough.
	hookTimeout = 10 * time.Minute
	exitTimeout = 5 * time.Second
	// standingPoll is how soon a backup command is ended when its target begins to move.
	standingPoll = 100 * time.Millisecond
)

// A feed writes a source's content. It calls begin first, and end only if all is written.
type feed func(ctx context.Context, begin func(backup.Point) (io.Writer, error), end func() error) error

func (s *series) attempt(ctx context.Context, cfg *config.Config, request admin.BackupRequest, meter archive.Meter) (admin.BackupResult, error) {
	standing := s.Target.Standing()
	if cfg.Backup == nil {
		return admin.BackupResult{}, errors.New("the config has no backup section any more")
	}
	ctx, cancel := context.WithTimeoutCause(ctx, cfg.Backup.Timeout, fmt.Errorf("it has not ended within backup.timeout, %v", cfg.Backup.Timeout))
	defer cancel()
	j := job{
		Config:  cfg,
		Archive: archive.Options{Target: s.Target.Name(), Source: s.source, DataDir: s.Self.DataDir, BytesPerSecond: cfg.Backup.BytesPerSecond},
		Order:   archive.Order{Node: s.Self.Name, Incarnation: standing.Incarnation, Full: request.Full},
	}
	if s.source == backup.SourceState {
		j.Order.Size = int64(standing.Size)
		return j.run(ctx, meter, func(ctx context.Context, begin func(backup.Point) (io.Writer, error), end func() error) error {
			snapshot, point, err := s.Target.Snapshot(ctx, request.Index)
			if err != nil {
				return err
			}
			out, err := begin(point)
			if err == nil {
				err = snapshot.Encode(out)
			}
			if err != nil {
				return err
			}
			return end()
		})
	}
	if !standing.Active {
		return admin.BackupResult{}, fmt.Errorf("the backup command runs on the active node, which %s is not", s.Self.Name)
	}
	var afterwards error
	result, err := j.run(ctx, meter, func(ctx context.Context, begin func(backup.Point) (io.Writer, error), end func() error) error {
		if err := s.runAfter(ctx, cfg); err != nil {
			s.note(slog.LevelWarn, "backup-after-failed", "%v", err)
		}
		defer func() { afterwards = s.runAfter(ctx, cfg) }()
		return s.feedCommand(ctx, cfg, begin, end)
	})
	if afterwards != nil {
		result.Faults = append(result.Faults, afterwards.Error())
	}
	if err != nil {
		return result, errors.Join(err, afterwards)
	}
	return result, nil
}

func (s *series) feedCommand(ctx context.Context, cfg *config.Config, begin func(backup.Point) (io.Writer, error), end func() error) error {
	t, _ := cfg.Target(s.Target.Name())
	if t.Backup == nil {
		return errors.New("the target has no backup command any more")
	}
	// The command would hold the target's mount busy, and so bring a fence.
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	go func() {
		for ; ctx.Err() == nil; time.Sleep(standingPoll) {
			if !s.Target.Standing().Active {
				cancel(fmt.Errorf("%s has left %s", t.Name, s.Self.Name))
			}
		}
	}()
	if len(t.Backup.After) > 0 {
		if err := cmp.Or(os.WriteFile(s.debt(), []byte("1\n"), 0o640), durable.SyncDir(s.Self.DataDir)); err != nil {
			return err
		}
	}
	if err := s.command(ctx, cfg, "before", t.Backup.Before, hookTimeout, nil); err != nil {
		return err
	}
	out, err := begin(backup.Point{Incarnation: s.Target.Standing().Incarnation, Time: time.Now().UTC()})
	if err != nil {
		return err
	}
	counted := &counter{Writer: out}
	if err := s.command(ctx, cfg, "backup", t.Backup.Command, cfg.Backup.Timeout, counted); err != nil {
		return err
	}
	if counted.bytes == 0 {
		return fmt.Errorf("the backup command, %s, wrote nothing to its standard output", t.Backup.Command[0])
	}
	return end()
}

type counter struct {
	io.Writer
	bytes int
}

func (c *counter) Write(p []byte) (int, error) {
	c.bytes += len(p)
	return c.Writer.Write(p)
}

func (s *series) command(ctx context.Context, cfg *config.Config, which string, words []string, timeout time.Duration, out io.Writer) error {
	if len(words) == 0 {
		return nil
	}
	result, err := run.Command(ctx, run.Spec{
		Path: cfg.Program(words[0]), Args: words[1:], Stdout: out, Timeout: timeout,
		Env: []string{"HAMDS_CLUSTER=" + cfg.Cluster, "HAMDS_NODE=" + s.Self.Name, "HAMDS_TARGET=" + s.Target.Name()},
	})
	switch {
	case err != nil && ctx.Err() != nil:
		err = fmt.Errorf("%s was interrupted: %w", words[0], context.Cause(ctx))
	case err == nil && result.Code != 0:
		err = fmt.Errorf("%s exited with %d", words[0], result.Code)
	case err == nil:
		return nil
	}
	const shown = 500
	if said := strings.TrimSpace(result.Output); said != "" {
		err = fmt.Errorf("%w, saying %q", err, said[max(0, len(said)-shown):])
	}
	return fmt.Errorf("the %s command failed: %w", which, err)
}

// debt is a file that exists from the start of a before command until the after command
// has succeeded. So a snapshot that a killed daemon has left is released without a hand.
func (s *series) debt() string { return filepath.Join(s.Self.DataDir, "backup-after-"+s.Target.Name()) }

// runAfter runs the after command if that is owed, even once ctx has ended.
func (s *series) runAfter(ctx context.Context, cfg *config.Config) error {
	t, _ := cfg.Target(s.Target.Name())
	if _, err := os.Stat(s.debt()); errors.Is(err, fs.ErrNotExist) || t.Backup == nil {
		return nil
	}
	lasting, cancel := context.WithCancel(context.WithoutCancel(ctx))
	defer cancel()
	defer context.AfterFunc(s.life, func() { time.AfterFunc(exitTimeout, cancel) })()
	if err := s.command(lasting, cfg, "after", t.Backup.After, hookTimeout, nil); err != nil {
		return err
	}
	return os.Remove(s.debt())
}

// settleDebt runs an after command that an earlier daemon has left undone.
func (s *series) settleDebt(ctx context.Context) {
	if s.source != backup.SourceCommand {
		return
	}
	s.busy <- struct{}{}
	defer func() { <-s.busy }()
	if err := s.runAfter(ctx, s.Config()); err != nil {
		s.note(slog.LevelWarn, "backup-after-failed", "%v", err)
	}
}
