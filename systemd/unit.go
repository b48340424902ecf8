package systemd

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"github.com/godbus/dbus/v5"
)

// Unit is the full name of a unit, such as exporter.service.
type Unit string

// UnitState is what systemd knows of a unit, in systemd's words.
type UnitState struct {
	// Load is loaded for a unit that can be started; else not-found, masked, bad-setting or error.
	Load string
	// Active is active, reloading, activating, deactivating, inactive or failed. Sub refines it.
	Active, Sub string
	// File is enabled for a unit that starts at boot.
	File string
	// Job is the id of the unit's queued or running job, or 0.
	Job uint32
	// leftovers counts the processes in a unit that is inactive or failed.
	leftovers int
}

// Up reports whether the unit has started.
func (s UnitState) Up() bool {
	return s.Active == "active" || s.Active == "reloading" || s.Active == "refreshing"
}

// Down reports whether nothing of the unit runs, or is about to.
func (s UnitState) Down() bool { return s.ended() && s.leftovers == 0 && s.Job == 0 }

// Changing reports whether the unit is on its way up or down.
func (s UnitState) Changing() bool { return !s.Up() && (!s.ended() || s.Job != 0) }

func (s UnitState) ended() bool { return s.Active == "inactive" || s.Active == "failed" }

func (s UnitState) String() string {
	switch {
	case s.leftovers > 0:
		return fmt.Sprintf("%s, but has left processes running (%d), as its KillMode= may allow", s.Active, s.leftovers)
	case s.ended() && s.Job != 0:
		return s.Active + ", with a job waiting"
	case s.Sub == s.Active:
		return s.Active
	}
	return fmt.Sprintf("%s (%s)", s.Active, s.Sub)
}

// State looks at the unit. An error means that systemd could not be asked, and
// says nothing of the unit.
func (u Unit) State(ctx context.Context) (state UnitState, err error) {
	err = onBus(ctx, func(b bus) (err error) {
		state, err = b.state(ctx, u)
		return err
	})
	return state, err
}

func (b bus) state(ctx context.Context, u Unit) (s UnitState, err error) {
	// One call gives the state and the job as of one moment.
	properties, err := b.GetUnitPropertiesContext(ctx, string(u))
	if err != nil {
		return s, err
	}
	for name, field := range map[string]*string{"LoadState": &s.Load, "ActiveState": &s.Active, "SubState": &s.Sub, "UnitFileState": &s.File} {
		*field, _ = properties[name].(string)
	}
	if s.Job = jobID(properties["Job"]); s.ended() {
		s.leftovers, err = b.countProcesses(ctx, u)
	}
	return s, err
}

// jobID reads a Job property, which go-systemd leaves as an untyped id and path.
func jobID(property any) (id uint32) {
	if fields, _ := property.([]any); len(fields) > 0 {
		id, _ = fields[0].(uint32)
	}
	return id
}

func (b bus) countProcesses(ctx context.Context, u Unit) (int, error) {
	var processes []struct {
		Cgroup  string
		PID     uint32
		Command string
	}
	err := b.manager.CallWithContext(ctx, busName+".Manager.GetUnitProcesses", dbus.FlagNoAutoStart, string(u)).Store(&processes)
	// systemd forgets a unit only once its control group is empty.
	return len(processes), unlessForgotten(err)
}

func unlessForgotten(err error) error {
	if errorName(err) == busName+".NoSuchUnit" {
		return nil
	}
	return err
}

// Start starts the unit and waits until it is up. If ctx ends first the job goes
// on, and Stop cancels it.
func (u Unit) Start(ctx context.Context) error {
	state, result, err := u.runJob(ctx, func(b bus, before UnitState, result chan<- string) (int, error) {
		// This also clears the start limit, which earlier failures may have reached.
		if before.Active == "failed" {
			if err := unlessForgotten(b.ResetFailedUnitContext(ctx, string(u))); err != nil {
				return 0, err
			}
		}
		return b.StartUnitContext(ctx, string(u), "replace", result)
	})
	switch {
	case err != nil:
		return fmt.Errorf("starting %s: %w", u, err)
	case state.Up():
		return nil
	case result == "done" && state.Active == "inactive":
		return fmt.Errorf("%s did not stay active; see whether a condition failed, and give a oneshot RemainAfterExit=yes", u)
	}
	return fmt.Errorf("%s is %s after a start job with the result %q; see `journalctl -u %[1]s`", u, state, cmp.Or(result, "unknown"))
}

// Stop stops the unit and waits until it is down. A unit that ends in failure
// has stopped all the same.
func (u Unit) Stop(ctx context.Context) error {
	state, _, err := u.runJob(ctx, func(b bus, before UnitState, result chan<- string) (int, error) {
		mode, err := b.stopMode(ctx, u, before)
		if err != nil {
			return 0, err
		}
		job, err := b.StopUnitContext(ctx, string(u), mode, result)
		return job, unlessForgotten(err)
	})
	if err != nil {
		return fmt.Errorf("stopping %s: %w", u, err)
	}
	for !state.Down() {
		// Processes that were left behind may be on their way out.
		if state.ended() && pause(ctx, poll) == nil {
			if now, err := u.State(ctx); err == nil {
				state = now
			}
			continue
		}
		return fmt.Errorf("%s was told to stop and is %s; see `systemctl status %[1]s`", u, state)
	}
	return nil
}

// stopMode lets a stop pass the queue where it could otherwise wait for the
// caller's own exit: in a shutdown, or if the unit is ordered before the caller.
func (b bus) stopMode(ctx context.Context, u Unit, before UnitState) (string, error) {
	self, err := b.ownService(ctx)
	if self == "" || err != nil {
		return "replace", err
	}
	own, err := b.GetUnitPropertiesContext(ctx, self)
	after, _ := own["After"].([]string)
	if jobID(own["Job"]) != 0 && (before.Job != 0 || slices.Contains(after, string(u))) {
		return "ignore-dependencies", nil
	}
	return "replace", err
}

// runJob queues a job and returns the unit's state once the job is gone. The
// job's result is "" if its signal was lost, as in a restart of systemd.
func (u Unit) runJob(ctx context.Context, queue func(bus, UnitState, chan<- string) (int, error)) (state UnitState, result string, err error) {
	job, queued := 0, false
	err = onBus(ctx, func(b bus) error {
		finished := make(chan string, 1)
		for answered := false; ; answered = true {
			now, err := b.state(ctx, u)
			if err != nil && answered {
				return interrupted{err}
			} else if err != nil {
				return err
			}
			state = now
			if !queued {
				if job, err = queue(b, state, finished); err != nil {
					return err
				}
				queued = true
			} else if result != "" || job == 0 || state.Job != uint32(job) {
				if result == "" && len(finished) > 0 {
					result = <-finished
				}
				return nil
			}
			result = awaitResult(ctx, finished)
		}
	})
	if err != nil && queued && ctx.Err() != nil {
		err = fmt.Errorf("it is still %s: %w; see `systemctl status %s`", state, ctx.Err(), u)
	}
	return state, result, err
}

func awaitResult(ctx context.Context, finished <-chan string) string {
	ctx, cancel := context.WithTimeout(ctx, poll)
	defer cancel()
	select {
	case result := <-finished:
		return result
	case <-ctx.Done():
		return ""
	}
}
