package systemd

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"strings"
	"time"

	"github.com/coreos/go-systemd/v22/daemon"
)

// A signal has no answer, so the unit's ExecReload= connects to a socket. The
// connection is the request, and the answer is accepted or the refusal's text.
const (
	// reloadVariable names the socket, in a directory that only root can enter.
	reloadVariable = "MDSD_RELOAD_SOCKET"
	accepted       = "reloaded"
	maxAnswerBytes = 64 << 10
	maxReload      = 20 * time.Second
)

// Reload runs reload, and has systemd show the unit as reloading meanwhile.
func (s *Service) Reload(reload func() error) error {
	s.whileRunning(daemon.SdNotifyReloading, strings.TrimSpace(daemon.SdNotifyMonotonicUsec()))
	defer s.whileRunning(daemon.SdNotifyReady)
	return reload()
}

func (s *Service) whileRunning(lines ...string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.ready && !s.stopping {
		s.send(lines...)
	}
}

// AnswerReloads calls reload for each RequestReload, one at a time, in the
// background and until ctx ends. It does nothing unless the unit names a socket.
func (s *Service) AnswerReloads(ctx context.Context, reload func() error) error {
	if s.reloadSocket == "" {
		return nil
	}
	// systemd empties the directory between daemons, but not when one replaces itself.
	if info, err := os.Lstat(s.reloadSocket); err == nil && info.Mode().Type() == os.ModeSocket {
		_ = os.Remove(s.reloadSocket) // Listening says what is wrong.
	}
	listener, err := net.Listen("unix", s.reloadSocket)
	if err != nil {
		return fmt.Errorf("%w; %s must name a new file in the unit's RuntimeDirectory=", err, reloadVariable)
	}
	context.AfterFunc(ctx, func() { _ = listener.Close() })
	go func() {
		for ctx.Err() == nil {
			conn, err := listener.Accept()
			if err != nil {
				_ = pause(ctx, maxPulse) // Descriptors may have run out for a while.
				continue
			}
			answer(conn, reload())
		}
	}()
	return nil
}

func answer(conn net.Conn, refusal error) {
	defer conn.Close()
	text := accepted
	if refusal != nil {
		text = refusal.Error()
	}
	if conn.SetWriteDeadline(time.Now().Add(maxSend)) == nil {
		_, _ = io.WriteString(conn, text) // The daemon's log has the outcome too.
	}
}

// RequestReload asks the daemon of the caller's own unit to reload, and returns
// why it refused, if it did.
func RequestReload() error {
	path := os.Getenv(reloadVariable)
	if path == "" {
		return errors.New("this command is for the unit's ExecReload=; run `systemctl reload mdsd`, or send SIGHUP")
	}
	text, err := ask(path)
	switch {
	case err != nil:
		return fmt.Errorf("the daemon did not answer the reload: %w; see `systemctl status mdsd`", err)
	case text != accepted:
		return fmt.Errorf("the old config stays in force; mend the file and reload again: %s", text)
	}
	return nil
}

func ask(path string) (string, error) {
	conn, err := net.DialTimeout("unix", path, maxReload)
	if err != nil {
		return "", err
	}
	defer conn.Close()
	if err := conn.SetReadDeadline(time.Now().Add(maxReload)); err != nil {
		return "", err
	}
	text, err := io.ReadAll(io.LimitReader(conn, maxAnswerBytes))
	if err == nil && len(text) == 0 {
		err = io.ErrUnexpectedEOF
	}
	return string(text), err
}
