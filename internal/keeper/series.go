package keeper

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"sync"
	"time"

	"hamds/backup"
	"hamds/internal/admin"
	"hamds/internal/archive"
	"hamds/internal/config"
	"hamds/internal/target"
)

const (
	// settle is how long a node must have had the duty before it acts. The duty passes
	// through the active for a moment at each start and takeover.
	settle = 2 * time.Second
	// The destinations are looked at this often, and more often while something is wrong.
	surveyEvery    = 10 * time.Minute
	surveyTroubled = 10 * time.Second
	// The pause after a failure doubles.
	minRetry = 5 * time.Second
	maxRetry = 30 * time.Minute
	// maxSentence bounds a problem or an event, which may quote a program.
	maxSentence = 1500
)

// A series is the backups from one source. Whether one is due is read from the
// destinations, so it does not matter which node made the last, or whether it lives.
type series struct {
	*Keeper
	source string
	// busy is held for the length of a backup.
	busy chan struct{}

	mu sync.Mutex
	// seen is zero unless this node has the duty.
	seen    survey
	running bool
	// verified outlasts the duty, for the status.
	verified backup.Manifest
	failure  string
	retry    time.Duration
	retryAt  time.Time
}

// A survey is what the destinations held at one time.
type survey struct {
	at          time.Time
	cfg         *config.Config
	incarnation uint64
	// last is the newest good backup, and is zero if there is none to count from.
	last     backup.Manifest
	next     time.Time
	problems []string
}

func (s *series) duty(st target.Standing) bool {
	return slices.Contains(s.sources(s.Config()), s.source) && (s.source == backup.SourceState && st.Duty || s.source == backup.SourceCommand && st.Active)
}

func (s *series) run(ctx context.Context) {
	s.settleDebt(ctx)
	for since := time.Now(); s.pause(ctx); {
		if !s.duty(s.Target.Standing()) {
			s.mu.Lock()
			since, s.seen, s.failure, s.retry, s.retryAt = time.Now(), survey{}, "", 0, time.Time{}
			s.mu.Unlock()
			continue
		}
		select {
		case s.busy <- struct{}{}:
			if s.due(ctx, false) && time.Since(since) >= settle {
				// Another node may have made it during the wait for a turn.
				_, _ = s.take(ctx, admin.BackupRequest{Source: s.source}, nil, func() bool { return s.due(ctx, true) })
			}
			<-s.busy
		default:
		}
	}
}

// due looks at the destinations again if it must, or if what it knows is old.
func (s *series) due(ctx context.Context, afresh bool) bool {
	standing, cfg := s.Target.Standing(), s.Config()
	s.mu.Lock()
	seen, retryAt, maxAge := s.seen, s.retryAt, surveyEvery
	s.mu.Unlock()
	if len(seen.problems) > 0 || !time.Now().Before(seen.next) {
		maxAge = surveyTroubled
	}
	if !s.duty(standing) || cfg.Backup == nil {
		return false
	}
	if afresh || seen.cfg != cfg || seen.incarnation != standing.Incarnation || time.Since(seen.at) >= maxAge {
		seen = s.look(ctx, cfg, standing.Incarnation)
	}
	ofState := s.source == backup.SourceState
	if ofState && standing.PeerBusy && !afresh || time.Now().Before(retryAt) {
		return false
	}
	return !time.Now().Before(seen.next) || ofState && s.shipping.gapAfter(seen.last.Index)
}

func (s *series) look(ctx context.Context, cfg *config.Config, incarnation uint64) survey {
	seen, name := survey{cfg: cfg, incarnation: incarnation}, s.Target.Name()
	a, err := s.open(cfg, s.source)
	var catalog *backup.Catalog
	if err == nil {
		defer a.Close()
		catalog, err = a.Survey(ctx, false)
	}
	faults := []error{err}
	var verified *backup.Backup
	if err == nil {
		faults, verified = catalog.Faults, s.lastGood(catalog, incarnation)
		if newest := catalog.Newest(func(*backup.Backup) bool { return true }); newest != nil && newest.Incarnation > incarnation {
			seen.problems = append(seen.problems, fmt.Sprintf("a restored copy of %s has written backup %s to the same destinations, and `restore latest` would take that; "+
				"if it has replaced this cluster, stop this one, and otherwise give it destinations of its own and delete its backups", name, newest.ID))
		}
	}
	for _, fault := range archive.Sentences(faults...) {
		seen.problems = append(seen.problems, oneLine(fmt.Sprintf("the backups of %s have a fault: %s", name, fault)))
	}
	if verified != nil {
		seen.last = verified.Manifest
		if schedule, err := backup.ParseSchedule(cfg.Backup.Schedule, cfg.Backup.Location()); err == nil && !fromTheFuture(verified) {
			seen.next = schedule.Next(backup.Began(verified.ID))
		}
		if len(seen.problems) == 0 && !verified.Whole() {
			seen.problems = append(seen.problems, fmt.Sprintf("backup %s of %s is not on all of its destinations; run `hamonctl backup repair`", verified.ID, name))
		}
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if seen.at = time.Now(); err == nil {
		s.verified = seen.last
	} else if s.seen.cfg == cfg && s.seen.incarnation == incarnation {
		seen.last, seen.next = s.seen.last, s.seen.next
	}
	s.seen = seen
	return seen
}

// fromTheFuture reports a backup that was made under a wrong clock, and must not put the next off.
func fromTheFuture(b *backup.Backup) bool { return time.Until(backup.Began(b.ID)) >= time.Hour }

// lastGood returns the backup that the schedule counts from, or nil. That is the one with
// the latest record, unless the journal has gone back and another has been made since.
func (s *series) lastGood(catalog *backup.Catalog, incarnation uint64) *backup.Backup {
	counts := func(b *backup.Backup) bool {
		return b.Good() && (b.Incarnation == incarnation || s.source == backup.SourceCommand)
	}
	last := catalog.Newest(counts)
	for _, b := range catalog.Backups {
		if counts(b) && !fromTheFuture(b) && backup.Began(b.ID).After(backup.Began(last.ID)) {
			last = b
		}
	}
	return last
}

// take needs s.busy. wanted, unless nil, may call the backup off once it has its turn.
func (s *series) take(ctx context.Context, request admin.BackupRequest, meter archive.Meter, wanted func() bool) (result admin.BackupResult, err error) {
	release, err := s.Target.BackupTurn(ctx, s.source == backup.SourceState)
	if err != nil {
		return result, err
	}
	defer release()
	if wanted != nil && !wanted() {
		return result, nil
	}
	cfg := s.Config()
	s.setRunning(true)
	defer s.setRunning(false)
	result, err = s.attempt(ctx, cfg, request, meter)
	if errors.Is(err, backup.ErrParent) {
		s.note(slog.LevelWarn, "backup-rebased", "%s makes a full backup of %s, since %v", s.Self.Name, s.Target.Name(), err)
		request.Full = true
		result, err = s.attempt(ctx, cfg, request, meter)
	}
	if ctx.Err() != nil && err != nil {
		return result, ctx.Err()
	}
	s.record(result, err)
	if err == nil {
		s.look(ctx, cfg, s.Target.Standing().Incarnation)
	}
	return result, err
}

func (s *series) record(result admin.BackupResult, err error) {
	what, failure := "the state of "+s.Target.Name(), ""
	if s.source == backup.SourceCommand {
		what = "the output of the backup command of " + s.Target.Name()
	}
	switch {
	case err != nil:
		failure = fmt.Sprintf("%s has failed to back up %s: %v", s.Self.Name, what, err)
		s.note(slog.LevelError, "backup-failed", "%s", failure)
	case len(result.Faults) > 0:
		failure = fmt.Sprintf("backup %s of %s restores, but: %s", result.ID, what, strings.Join(result.Faults, "; "))
		s.note(slog.LevelError, "backup-incomplete", "%s", failure)
	default:
		s.note(slog.LevelInfo, "backup-verified", "%s has backed up %s as %s, and verified it, in %.1f s", s.Self.Name, what, result.ID, result.Seconds)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.failure, s.retryAt = oneLine(failure), (time.Time{}); err == nil {
		s.retry = 0
	} else {
		s.retry = min(max(2*s.retry, minRetry), maxRetry)
		s.retryAt = time.Now().Add(s.retry)
	}
}

func (s *series) setRunning(running bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.running = running
}

func (s *series) status() admin.BackupStatus {
	duty := s.duty(s.Target.Standing())
	s.mu.Lock()
	defer s.mu.Unlock()
	st := admin.BackupStatus{Source: s.source, Running: s.running, Verified: s.verified.ID, AgeSeconds: -1, Problems: []string{}}
	if st.Verified != "" {
		st.AgeSeconds = max(time.Since(s.verified.Time).Seconds(), 0)
	}
	if !duty {
		return st
	}
	st.Node, st.Next = s.Self.Name, s.seen.next
	// A survey repeats the cause of a failure, and has the way out once that is gone.
	if s.failure != "" {
		st.Problems = append(st.Problems, s.failure+"; mend that, and run `hamonctl backup run`")
	} else {
		st.Problems = append(st.Problems, s.seen.problems...)
	}
	return st
}

func oneLine(text string) string {
	text = strings.NewReplacer(":\n", ": ", "\n", "; ").Replace(strings.TrimSpace(text))
	if len(text) > maxSentence {
		return strings.ToValidUTF8(text[:maxSentence], "") + "…"
	}
	return text
}
