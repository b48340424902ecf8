// Package lockrun runs a command for as long as a lock is sure to be held. The
// command and its process group are stopped while the lock is in doubt, ended
// when it is lost, and killed if this process dies.
package lockrun

import (
	"errors"
	"fmt"
	"os"
	"os/signal"
	"runtime"
	"syscall"
	"time"
)

const (
	// TokenVariable gives the command the lock's fencing token.
	TokenVariable = "HAMDS_LOCK_TOKEN"
	// margin is how long before the lock could expire the command is stopped.
	// A session lasts at least a second, and is renewed with three quarters left.
	margin = 100 * time.Millisecond
	// doubtPoll is how soon a renewal is noticed.
	doubtPoll = 20 * time.Millisecond
)

// errLost means that the command was ended, or never started, as its lock had gone.
var errLost = errors.New("the lock was lost, as the service did not hear from this host within session_timeout")

// Lock is the part of client.Lock that says whether it is still held.
type Lock interface {
	Token() uint64
	Lost() <-chan struct{}
	ValidUntil() time.Time
}

// Command is a program to run, with no shell, on this process's stdio.
type Command struct {
	// Path is the program's file, and Args begins with its name.
	Path string
	Args []string
	// Notify is told when the command is stopped and continued.
	Notify func(sentence string)
}

var forwarded = []os.Signal{syscall.SIGHUP, syscall.SIGINT, syscall.SIGQUIT, syscall.SIGTERM, syscall.SIGUSR1, syscall.SIGUSR2, syscall.SIGWINCH}

// Run returns the command's exit status, which is 128 plus the number of a
// signal that ended it. It does not give the lock up.
func Run(lock Lock, command Command) (int, error) {
	// The kernel sends Pdeathsig when the thread that forked ends.
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()

	signals := make(chan os.Signal, 16)
	defer signal.Stop(signals)
	for _, sig := range append(forwarded, syscall.SIGTSTP) {
		// What nohup has us ignore, the command must inherit as ignored.
		if !signal.Ignored(sig) {
			signal.Notify(signals, sig)
		}
	}
	for certainty(lock) <= 0 {
		select {
		case <-lock.Lost():
			return 0, errLost
		case sig := <-signals:
			if fatal(sig) {
				return 128 + int(sig.(syscall.Signal)), nil
			}
		case <-time.After(doubtPoll):
		}
	}
	g, err := start(command, fmt.Sprintf("%s=%d", TokenVariable, lock.Token()))
	if err != nil {
		return 0, err
	}
	defer g.release()
	return supervise(lock, g, signals, command.Notify)
}

func certainty(lock Lock) time.Duration { return time.Until(lock.ValidUntil().Add(-margin)) }

func fatal(sig os.Signal) bool {
	return sig == syscall.SIGINT || sig == syscall.SIGTERM || sig == syscall.SIGHUP || sig == syscall.SIGQUIT
}

func supervise(lock Lock, g *group, signals <-chan os.Signal, notify func(string)) (int, error) {
	for doubted := false; ; {
		// The group is signalled before anything is printed, as printing can block.
		wait := certainty(lock)
		switch sure := wait > 0; {
		case sure:
			g.resume()
			if doubted {
				doubted = false
				notify("the lock is still held; the command goes on")
			}
		case !doubted && !lock.ValidUntil().IsZero():
			g.stop()
			doubted = true
			notify("the lock is in doubt, as no node has renewed it; the command is stopped until one does")
		}
		select {
		case <-time.After(max(wait, doubtPoll)):
		case <-lock.Lost():
			g.end()
			return 0, fmt.Errorf("%w; the command was ended", errLost)
		case sig := <-signals:
			switch {
			case sig == syscall.SIGTSTP:
				g.suspend()
			case doubted && fatal(sig):
				// A stopped command could not act on the signal, and may not run.
				g.signal(syscall.SIGKILL)
				return 128 + int(sig.(syscall.Signal)), nil
			default:
				g.signal(sig.(syscall.Signal))
			}
		case status, ok := <-g.changes:
			switch {
			case !ok:
				return 0, errors.New("the command's exit status was lost; do not run with SIGCHLD ignored")
			case status.Exited():
				g.settle(doubted)
				return status.ExitStatus(), nil
			case status.Signaled():
				g.settle(doubted)
				return 128 + int(status.Signal()), nil
			}
			g.stoppedBy(status.StopSignal())
		}
	}
}
