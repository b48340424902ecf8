package keeper

import (
	"bufio"
	"context"
	"encoding/binary"
	"encoding/json"
	"errors"
	"io"
	"os"
	"strconv"

	"golang.org/x/sys/unix"

	"hamds/backup"
	"hamds/internal/admin"
	"hamds/internal/archive"
)

// errShort is what makes a source that fails half way no backup at all.
var errShort = errors.New("the source ended before it was complete")

// frameReader gives io.EOF only at an empty frame.
type frameReader struct {
	in    *bufio.Reader
	left  int
	ended bool
}

func (f *frameReader) Read(p []byte) (int, error) {
	if f.left == 0 && !f.ended {
		var head [4]byte
		if _, err := io.ReadFull(f.in, head[:]); err != nil {
			return 0, errShort
		}
		f.left = int(binary.BigEndian.Uint32(head[:]))
		f.ended = f.left == 0
	}
	if f.ended {
		return 0, io.EOF
	}
	n, err := f.in.Read(p[:min(len(p), f.left)])
	if f.left -= n; err != nil {
		return n, errShort
	}
	return n, nil
}

func receiveJSON[T job | backup.Point](f *frameReader) (value T, err error) {
	if _, err = f.Read(nil); err != nil {
		return value, err
	}
	raw := make([]byte, f.left)
	if _, err = io.ReadFull(f, raw); err == nil {
		err = json.Unmarshal(raw, &value)
	}
	return value, err
}

// Work is the worker's side of a job. A failure of the backup is told to the daemon, and
// is not Work's own.
func Work(ctx context.Context, stdin io.Reader, stdout io.Writer) error {
	in, out := &frameReader{in: bufio.NewReaderSize(stdin, maxFrame)}, json.NewEncoder(stdout)
	j, err := receiveJSON[job](in)
	if err != nil || j.Config == nil || j.Config.Backup == nil {
		return errors.New("only mdsd itself runs this command")
	}
	yield(j.Config.Backup.Nice)
	var result admin.BackupResult
	a, err := archive.Open(j.Config, j.Archive)
	if err == nil {
		defer a.Close()
		result, err = a.Take(ctx, j.Order, func() (backup.Point, io.Reader, error) {
			if err := out.Encode(message{Ready: true}); err != nil {
				return backup.Point{}, nil, err
			}
			point, err := receiveJSON[backup.Point](in)
			return point, in, err
		}, func(u admin.BackupUpdate) { _ = out.Encode(message{BackupUpdate: u}) })
	}
	if err != nil {
		return out.Encode(message{BackupUpdate: admin.BackupUpdate{Error: err.Error()}, Rebase: errors.Is(err, backup.ErrParent)})
	}
	return out.Encode(message{BackupUpdate: admin.BackupUpdate{Result: &result}})
}

// yield gives up the daemon's claims on CPU, disk and memory, which this process has
// inherited. Where that is refused, the backup goes ahead all the same.
func yield(nice int) {
	const ioprioWhoProcess, lowestBestEffort = 1, 2<<13 | 7
	_ = os.WriteFile("/proc/self/oom_score_adj", []byte("1000"), 0)
	// Each thread has its own, and a new one that of the thread that made it.
	for range 2 {
		threads, _ := os.ReadDir("/proc/self/task")
		for _, thread := range threads {
			if id, err := strconv.Atoi(thread.Name()); err == nil {
				_ = unix.SchedSetAttr(id, &unix.SchedAttr{Policy: unix.SCHED_BATCH, Nice: int32(nice)}, 0)
				_, _, _ = unix.Syscall(unix.SYS_IOPRIO_SET, ioprioWhoProcess, uintptr(id), lowestBestEffort)
			}
		}
	}
}
