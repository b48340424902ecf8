package systemd

import (
	"context"
	"errors"
	"fmt"
	"os"
	"strconv"
	"strings"
	"time"

	sdbus "github.com/coreos/go-systemd/v22/dbus"
	"github.com/godbus/dbus/v5"
)

const (
	busName = "org.freedesktop.systemd1"
	busPath = "/org/freedesktop/systemd1"
	// privateAddress reaches systemd with no D-Bus daemon, for root alone.
	privateAddress = "unix:path=/run/systemd/private"

	// maxOutage is how long a call waits for D-Bus or systemd to come back.
	maxOutage = 3 * time.Second
	// poll is the time between tries, and between looks at a job.
	poll = 100 * time.Millisecond
)

// A bus is a connection that lasts for one operation, so a restart of D-Bus or
// of systemd leaves nothing stale behind.
type bus struct {
	*sdbus.Conn
	// manager is for the methods that go-systemd lacks.
	manager dbus.BusObject
}

// connect returns a bus that closes when ctx ends, which also ends a call that hangs.
func connect(ctx context.Context, private bool) (bus, error) {
	var b bus
	var err error
	b.Conn, err = sdbus.NewConnection(func() (conn *dbus.Conn, err error) {
		if private {
			conn, err = dbus.Dial(privateAddress, dbus.WithContext(ctx))
		} else {
			conn, err = dbus.SystemBusPrivate(dbus.WithContext(ctx))
		}
		if err != nil {
			return nil, err
		}
		if err = conn.Auth([]dbus.Auth{dbus.AuthExternal(strconv.Itoa(os.Getuid()))}); err == nil && !private {
			err = conn.Hello()
		}
		b.manager = conn.Object(busName, busPath)
		return conn, err
	})
	return b, err
}

// onBus runs work, and runs it again on a new connection for as long as systemd
// is out of reach, up to maxOutage. So work must be safe to repeat.
func onBus(ctx context.Context, work func(bus) error) error {
	var since time.Time
	// Every other try is direct: the D-Bus daemon may be stopped, or systemd not yet back on it.
	for private := false; ; private = !private && os.Geteuid() == 0 {
		err := try(ctx, private, work)
		if err == nil || refused(err) {
			return err
		}
		if since.IsZero() || errors.As(err, new(interrupted)) {
			since = time.Now()
		}
		if time.Since(since) > maxOutage || pause(ctx, poll) != nil {
			return fmt.Errorf("systemd does not answer: %w; see whether `systemctl status` works on this host", err)
		}
	}
}

// interrupted marks the failure of work that systemd had been answering. It begins a new outage.
type interrupted struct{ error }

func (e interrupted) Unwrap() error { return e.error }

func try(ctx context.Context, private bool, work func(bus) error) error {
	ctx, hangUp := context.WithCancel(ctx)
	defer hangUp()
	b, err := connect(ctx, private)
	if err != nil {
		return err
	}
	return work(b)
}

// errorName returns the D-Bus name of an error that came as a reply.
func errorName(err error) string {
	reply, _ := errors.AsType[dbus.Error](err)
	return reply.Name
}

// refused tells systemd's own answer from a failure to reach it.
func refused(err error) bool {
	switch name := errorName(err); strings.TrimPrefix(name, "org.freedesktop.DBus.Error.") {
	case "AccessDenied", "InteractiveAuthorizationRequired", "InvalidArgs":
		return true
	default:
		return strings.HasPrefix(name, busName+".")
	}
}

func pause(ctx context.Context, d time.Duration) error {
	select {
	case <-time.After(d):
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}
