package systemd

import (
	"context"
	"fmt"
	"hash/fnv"
	"os"
	"slices"
	"strings"
	"time"

	sdbus "github.com/coreos/go-systemd/v22/dbus"
	"github.com/godbus/dbus/v5"
)

// maxQuestion is how long a handover waits to learn whether it is a restart.
const maxQuestion = 2 * time.Second

// ownService returns the service that this process is in, or "" if there is none.
func (b bus) ownService(ctx context.Context) (string, error) {
	name, err := b.GetUnitNameByPID(ctx, uint32(os.Getpid()))
	if errorName(err) == busName+".NoUnitForPID" || err == nil && !strings.HasSuffix(name, ".service") {
		return "", nil
	}
	return name, err
}

// Restarting reports whether systemd is stopping this unit in order to start it
// again. Before version 244 the signal is the same as for a stop.
func (s *Service) Restarting(ctx context.Context) (restarting bool, err error) {
	if s.socket == "" {
		return false, nil
	}
	ctx, cancel := context.WithTimeout(ctx, maxQuestion)
	defer cancel()
	err = onBus(ctx, func(b bus) error {
		self, err := b.ownService(ctx)
		if err != nil {
			return err
		}
		jobs, err := b.ListJobsContext(ctx)
		restarting = slices.ContainsFunc(jobs, func(job sdbus.JobStatus) bool { return job.Unit == self && job.JobType == "restart" })
		return err
	})
	return restarting, err
}

// Hold makes a system shutdown leave the unit running until the caller's own
// service has stopped, so that the caller can stop it in its turn. It lasts until
// the next boot, and does nothing for a caller outside a service.
//
// The order is that of a transient unit between the two. Unlike a drop-in it
// needs no daemon-reload, and binds nothing outside a shutdown, since only then
// does that unit have a job.
func (u Unit) Hold(ctx context.Context) error {
	return onBus(ctx, func(b bus) error {
		self, err := b.ownService(ctx)
		if self == "" || err != nil {
			return err
		}
		properties, err := b.GetUnitPropertiesContext(ctx, string(u))
		if err != nil {
			return err
		}
		// systemd would break the cycle by dropping a job, perhaps the caller's own stop.
		after, _ := properties["After"].([]string)
		if at := slices.IndexFunc(after, func(name string) bool { return name == self || name == "multi-user.target" }); at >= 0 {
			return fmt.Errorf("it has After=%s; remove that", after[at])
		}
		pair := fnv.New64a()
		fmt.Fprint(pair, self, " ", u)
		_, err = b.StartTransientUnitContext(ctx, fmt.Sprintf("mdsd-order-%016x.service", pair.Sum64()), "replace", []sdbus.Property{
			sdbus.PropDescription(fmt.Sprintf("Shutdown order: %s, then %s", self, u)),
			sdbus.PropAfter(string(u)), sdbus.PropBefore(self),
			sdbus.PropType("oneshot"), sdbus.PropRemainAfterExit(true), sdbus.PropExecStart([]string{"/bin/true"}, true),
			{Name: "CollectMode", Value: dbus.MakeVariant("inactive-or-failed")},
		}, nil)
		if errorName(err) == busName+".UnitExists" {
			return nil
		}
		return err
	})
}
