package testbed

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"

	"hamds/internal/rig"
)

// Process is a child that cannot outlive the test binary. The test fails if it
// reports a data race or a panic, or if it ends and nobody waits for that.
type Process struct {
	t              testing.TB
	label          string
	cmd            *exec.Cmd
	stdout, stderr string
	done           chan struct{}
	awaited        atomic.Bool
}

// Spawn starts a program on a host, or on this machine if host is nil. The
// label marks its output in the report of a failed test.
func (c *Cluster) Spawn(label string, host *Host, env []string, program string, args ...string) *Process {
	c.t.Helper()
	stdout, err := os.CreateTemp(filepath.Join(c.Dir, logsDir), label+"-*.out")
	rig.Must(c.t, err)
	defer stdout.Close()
	stderr, err := os.Create(strings.TrimSuffix(stdout.Name(), ".out") + ".err")
	rig.Must(c.t, err)
	defer stderr.Close()

	cmd := host.command(c.Dir, program, args...)
	cmd.Stdout, cmd.Stderr = stdout, stderr
	// Under a service manager, a daemon must not speak for the test's own unit.
	cmd.Env = append(append(os.Environ(), "GORACE=atexit_sleep_ms=0", "NOTIFY_SOCKET="), env...)
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true, Pdeathsig: syscall.SIGKILL}
	p := &Process{t: c.t, label: label, cmd: cmd, stdout: stdout.Name(), stderr: stderr.Name(), done: make(chan struct{})}

	started := make(chan error, 2)
	go func() {
		defer close(p.done)
		// Pdeathsig follows the thread that forked, so that thread is held to the end.
		started <- host.Do(func() error {
			if err := cmd.Start(); err != nil {
				return err
			}
			started <- nil
			_ = cmd.Wait() // Wait reads the outcome from ProcessState.
			return nil
		})
	}()
	rig.Must(c.t, <-started)
	c.mu.Lock()
	defer c.mu.Unlock()
	c.processes = append(c.processes, p)
	return p
}

// PID returns the process's id.
func (p *Process) PID() int { return p.cmd.Process.Pid }

// Running reports whether the process has yet to end. A frozen one is running.
func (p *Process) Running() bool {
	select {
	case <-p.done:
		return false
	default:
		return true
	}
}

// Signal sends a signal to a process that must still be running.
func (p *Process) Signal(signal syscall.Signal) {
	p.t.Helper()
	if err := p.cmd.Process.Signal(signal); err != nil {
		p.t.Fatalf("%s: %v", p.label, err)
	}
}

// Wait returns the exit code, which is -1 after a fatal signal.
func (p *Process) Wait() int {
	p.t.Helper()
	p.awaited.Store(true)
	select {
	case <-p.done:
	case <-patience():
		p.t.Fatalf("gave up waiting until %s ends", p.label)
	}
	return p.cmd.ProcessState.ExitCode()
}

// Kill sends SIGKILL and waits for the end.
func (p *Process) Kill() {
	p.t.Helper()
	p.Signal(syscall.SIGKILL)
	p.Wait()
}

// Freeze sends SIGSTOP and returns once no thread runs any more.
func (p *Process) Freeze() {
	p.t.Helper()
	p.Signal(syscall.SIGSTOP)
	rig.Eventually(p.t, p.label+" is frozen", p.frozen)
}

func (p *Process) frozen() bool {
	threads, _ := filepath.Glob(fmt.Sprintf("/proc/%d/task/*/status", p.PID()))
	for _, thread := range threads {
		if status, _ := os.ReadFile(thread); !strings.Contains(string(status), "State:\tT") {
			return false
		}
	}
	return len(threads) > 0
}

// Thaw sends SIGCONT.
func (p *Process) Thaw() {
	p.t.Helper()
	p.Signal(syscall.SIGCONT)
}

// Stdout returns what the process has written there so far.
func (p *Process) Stdout() string { return p.read(p.stdout) }

// Stderr returns what the process has written there so far: a daemon's log.
func (p *Process) Stderr() string { return p.read(p.stderr) }

func (p *Process) read(path string) string {
	text, err := os.ReadFile(path)
	if err != nil {
		p.t.Error(err)
	}
	return string(text)
}

var crash = regexp.MustCompile(`(?m)^(WARNING: DATA RACE|panic: |fatal error: )|http: panic serving`)

// end kills the process with its children, and returns what was amiss with it.
func (p *Process) end() error {
	var amiss error
	if p.Running() {
		_ = syscall.Kill(-p.PID(), syscall.SIGKILL) // It may have ended since.
		select {
		case <-p.done:
		case <-patience():
			amiss = fmt.Errorf("%s outlived SIGKILL", p.label)
		}
	} else if !p.awaited.Load() {
		amiss = fmt.Errorf("%s ended by itself: %v", p.label, p.cmd.ProcessState)
	}
	log := p.Stderr()
	if at := crash.FindStringIndex(log); at != nil {
		return fmt.Errorf("%s crashed or raced:\n%.8000s", p.label, log[at[0]:])
	}
	return amiss
}
