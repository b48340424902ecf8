package heartbeat

import (
	"context"
	"errors"
	"io"
	"syscall"
	"time"
)

// eagerDials is how many dials in a row follow a failure with no wait. A dying
// process may close its connections before its listener, and reset one more.
const eagerDials = 3

// holdConnection keeps an idle connection to a peer, because the kernel ends it
// the moment that the daemon dies. A signal on redial starts again from nothing:
// after a reboot the old connection may be dead without knowing it.
func (m *Monitor) holdConnection(ctx context.Context, name string, redial signal) {
	for ctx.Err() == nil {
		boot, cancel := context.WithCancel(ctx)
		m.workers.Go(func() { m.keepDialling(boot, name) })
		select {
		case <-ctx.Done():
		case <-redial:
		}
		cancel()
	}
}

func (m *Monitor) keepDialling(ctx context.Context, name string) {
	for failures, wait := 0, time.Duration(0); pause(ctx, wait, nil); {
		t := m.timing()
		if t.ShortProbe == 0 {
			wait = t.Beat
			continue
		}
		began := time.Now()
		if m.dialAndHold(ctx, name, max(t.Beat, time.Second)) && time.Since(began) >= t.Beat {
			failures = 0
		}
		failures++
		wait = 0
		if failures > eagerDials {
			// The shift stops at 65 s, which is above any beat.
			wait = min(time.Millisecond<<min(failures-eagerDials, 16), t.Beat) - time.Since(began)
		}
	}
}

// dialAndHold returns when the connection ends, and reports whether there was one.
func (m *Monitor) dialAndHold(ctx context.Context, name string, timeout time.Duration) bool {
	dialling, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	conn, err := m.dialPeer(dialling, name)
	if err != nil {
		if errors.Is(err, syscall.ECONNREFUSED) {
			m.input(func(now time.Duration) {
				if ctx.Err() == nil && !m.drops(KindNetwork) {
					m.detector.Refused(now, name)
				}
			})
		}
		return false
	}
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { conn.Close() })()
	m.input(func(time.Duration) { m.detector.Connected(name) })
	// A daemon that dies closes it, and the next dial tells. The reset of an old one may be
	// a new firewall's, and the peer behind that reads its boards seldom until it has missed a beat.
	made := time.Now()
	if _, err = io.CopyN(io.Discard, conn, 1); errors.As(err, new(syscall.Errno)) && time.Since(made) >= timeout {
		pause(ctx, m.timing().probesAfter(), nil)
	}
	return true
}
