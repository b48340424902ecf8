// Package systemd is the daemon's side of the service manager: it reports the
// daemon's state, feeds the watchdog, and starts and stops other units. It also
// holds the daemon's unit file. Every exchange with systemd has a bound.
package systemd

import (
	"context"
	"fmt"
	"net"
	"os"
	"strings"
	"sync"
	"time"
	"unicode"

	"github.com/coreos/go-systemd/v22/daemon"
)

const (
	// maxPulse is the longest time between two looks at the daemon.
	maxPulse = time.Second
	// maxSend is how long a message waits for room in systemd's socket.
	maxSend = time.Second
	// maxStatusRunes keeps a message within the 4096 bytes that systemd reads.
	maxStatusRunes = 500
	// stopExtension is the time to stop that each sign of progress buys.
	stopExtension = 30 * time.Second
)

// Daemon is what a Service watches.
type Daemon interface {
	// Started is closed once the daemon serves.
	Started() <-chan struct{}
	Progressing() bool
	// Summary says in a line what the daemon is doing.
	Summary() string
}

// Service speaks for this process as a unit of Type=notify. Outside such a unit
// it sends nothing.
type Service struct {
	socket, reloadSocket string
	pulse                time.Duration

	// mu orders the messages, so that no READY follows STOPPING.
	mu              sync.Mutex
	ready, stopping bool
}

// NewService takes systemd's variables out of the environment, so that no child
// can speak for the unit.
func NewService() (*Service, error) {
	s := &Service{socket: takeEnv("NOTIFY_SOCKET"), reloadSocket: takeEnv(reloadVariable), pulse: maxPulse}
	watchdog, err := daemon.SdWatchdogEnabled(true)
	if err != nil {
		return nil, fmt.Errorf("%w; set WatchdogSec= in the unit, not the variable", err)
	}
	if watchdog > 0 {
		s.pulse = min(maxPulse, max(watchdog/4, time.Millisecond))
	}
	return s, nil
}

func takeEnv(name string) string {
	defer os.Unsetenv(name)
	return os.Getenv(name)
}

// Watch reports that d is ready once it has started, and then its status and
// its progress until ctx ends. That should be after d has stopped.
func (s *Service) Watch(ctx context.Context, d Daemon) {
	if s.socket == "" {
		return
	}
	select {
	case <-d.Started():
	case <-ctx.Done():
		return
	}
	pulse := time.NewTicker(s.pulse)
	defer pulse.Stop()
	for {
		s.report(d.Summary(), d.Progressing())
		select {
		case <-pulse.C:
		case <-ctx.Done():
			return
		}
	}
}

func (s *Service) report(summary string, progressing bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	lines := []string{"STATUS=" + oneLine(summary)}
	if !s.ready && !s.stopping {
		lines = append(lines, daemon.SdNotifyReady)
	}
	if progressing {
		lines = append(lines, daemon.SdNotifyWatchdog)
	}
	// systemd disarms the watchdog of a unit that is stopping, and from then on
	// the stop timeout does its work.
	if progressing && s.stopping {
		lines = append(lines, fmt.Sprint("EXTEND_TIMEOUT_USEC=", stopExtension.Microseconds()))
	}
	s.ready = s.send(lines...) || s.ready
}

// Waiting reports that the daemon is alive, and why it has yet to start.
func (s *Service) Waiting(why string) { s.send("STATUS="+oneLine(why), daemon.SdNotifyWatchdog) }

// Stopping reports that the daemon has begun to stop.
func (s *Service) Stopping() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.stopping = true
	s.send(daemon.SdNotifyStopping)
}

// send dials each time, since a systemd that executes itself again may make a new socket.
func (s *Service) send(lines ...string) (sent bool) {
	if s.socket == "" {
		return false
	}
	conn, err := net.Dial("unixgram", s.socket)
	if err != nil {
		return false
	}
	defer conn.Close()
	if err = conn.SetWriteDeadline(time.Now().Add(maxSend)); err == nil {
		_, err = conn.Write([]byte(strings.Join(lines, "\n")))
	}
	return err == nil
}

// oneLine keeps a text from adding assignments to a message.
func oneLine(text string) string {
	return fmt.Sprintf("%.*s", maxStatusRunes, strings.Map(func(r rune) rune {
		if unicode.IsPrint(r) {
			return r
		}
		return ' '
	}, text))
}
