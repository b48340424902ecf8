package keeper

import (
	"bufio"
	"bytes"
	"context"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"runtime"
	"sync"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"hamds/backup"
	"hamds/internal/admin"
	"hamds/internal/archive"
	"hamds/internal/config"
)

// WorkerCommand is the argument with which the daemon's program runs Work.
const WorkerCommand = "backup-worker"

const (
	// stopWait is how long an interrupted worker has to remove what it has written.
	stopWait = 3 * time.Second
	pipeSize = 1 << 20
	maxFrame = 1 << 20
)

// A job is what a worker is told. The two ends are one program, so nothing has a version.
//
// The daemon writes frames: the job, and once the worker is ready the Point, the content,
// and an empty frame if that is complete. The worker writes a message on each line.
type job struct {
	Config  *config.Config
	Archive archive.Options
	Order   archive.Order
}

type message struct {
	admin.BackupUpdate
	Ready bool
	// Rebase says that the error is backup.ErrParent.
	Rebase bool
}

// frameWriter puts each write behind its length.
type frameWriter struct{ out io.Writer }

func (f frameWriter) Write(p []byte) (n int, err error) {
	for ; n < len(p) && err == nil; n = min(n+maxFrame, len(p)) {
		err = f.frame(p[n:min(n+maxFrame, len(p))])
	}
	if err != nil {
		return 0, errHungUp
	}
	return n, nil
}

var errHungUp = errors.New("the worker reads no more")

func (f frameWriter) frame(p []byte) error {
	_, err := f.out.Write(binary.BigEndian.AppendUint32(nil, uint32(len(p))))
	if err == nil && len(p) > 0 {
		_, err = f.out.Write(p)
	}
	if err != nil {
		return errHungUp
	}
	return nil
}

func sendJSON[T job | backup.Point](f frameWriter, value T) error {
	raw, err := json.Marshal(value)
	if err != nil {
		return err
	}
	return f.frame(raw)
}

// workerError is a failure in the worker's own words.
type workerError struct {
	text   string
	rebase bool
}

func (e workerError) Error() string        { return e.text }
func (e workerError) Is(target error) bool { return e.rebase && target == backup.ErrParent }

// run has a worker carry the job out.
func (j job) run(ctx context.Context, meter archive.Meter, source feed) (admin.BackupResult, error) {
	// This is the daemon's own program even after an upgrade has replaced the file.
	cmd := exec.CommandContext(ctx, "/proc/self/exe", WorkerCommand)
	cmd.Args[0], cmd.SysProcAttr = os.Args[0], &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL, Setpgid: true}
	cmd.Cancel, cmd.WaitDelay = func() error { return cmd.Process.Signal(syscall.SIGTERM) }, stopWait
	complaint := &firstBytes{}
	cmd.Stderr = complaint
	input, pipe, err := os.Pipe()
	if err != nil {
		return admin.BackupResult{}, err
	}
	defer pipe.Close()
	if raw, err := pipe.SyscallConn(); err == nil {
		// The default size only costs speed.
		_ = raw.Control(func(fd uintptr) { _, _ = unix.FcntlInt(fd, unix.F_SETPIPE_SZ, pipeSize) })
	}
	cmd.Stdin = input
	output, err := cmd.StdoutPipe()
	// Pdeathsig fires when the forking thread ends.
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	if err == nil {
		err = cmd.Start()
	}
	if _ = input.Close(); err != nil {
		return admin.BackupResult{}, fmt.Errorf("starting the worker: %w", err)
	}

	var last message
	var feeding sync.WaitGroup
	var unfed error
	out := frameWriter{pipe}
	feedCtx, stopFeeding := context.WithCancelCause(ctx)
	_ = sendJSON(out, j) // A worker that does not get it says so.
	lines := bufio.NewScanner(output)
	for lines.Buffer(nil, maxFrame); lines.Scan(); {
		last = message{}
		switch err := json.Unmarshal(lines.Bytes(), &last); {
		case err != nil:
		case last.Ready:
			feeding.Go(func() {
				unfed = source(feedCtx, func(p backup.Point) (io.Writer, error) { return out, sendJSON(out, p) }, func() error { return out.frame(nil) })
				_ = pipe.Close()
			})
		case last.Phase != "" && meter != nil:
			meter(last.BackupUpdate)
		}
	}
	exit := cmd.Wait()
	if last.Result == nil {
		stopFeeding(errHungUp)
	}
	feeding.Wait()
	stopFeeding(nil)
	switch {
	case last.Result != nil:
		return *last.Result, nil
	case ctx.Err() != nil:
		err = context.Cause(ctx)
	case unfed != nil && !errors.Is(unfed, errHungUp):
		err = unfed
	case last.Error != "":
		err = workerError{last.Error, last.Rebase}
	default:
		err = fmt.Errorf("the worker has died (%w) %s", exit, bytes.TrimSpace(complaint.kept))
	}
	return admin.BackupResult{}, err
}

// firstBytes keeps the start of what is written to it.
type firstBytes struct{ kept []byte }

func (f *firstBytes) Write(p []byte) (int, error) {
	f.kept = append(f.kept, p[:min(len(p), maxSentence-len(f.kept))]...)
	return len(p), nil
}
