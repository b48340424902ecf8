package node

import (
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"syscall"
)

// bootLine is the content of the lock file: its version, then the boot identity
// and process id of the last daemon that held it.
const bootLine = "1 %016x %d\n"

// dataDir is a node's local directory, which one daemon holds at a time.
type dataDir struct {
	lock *os.File
	// lastBoot is that of the daemon that held it before, which is thus known to
	// be gone; zero if there was none.
	lastBoot uint64
}

func lockDataDir(dir string) (*dataDir, error) {
	if err := os.MkdirAll(dir, 0o750); err != nil {
		return nil, fmt.Errorf("data_dir: %w", err)
	}
	f, err := os.OpenFile(filepath.Join(dir, "lock"), os.O_RDWR|os.O_CREATE, 0o640)
	if err != nil {
		return nil, fmt.Errorf("data_dir: %w", err)
	}
	d, pid := &dataDir{lock: f}, 0
	err = syscall.Flock(int(f.Fd()), syscall.LOCK_EX|syscall.LOCK_NB)
	_, _ = fmt.Fscanf(io.LimitReader(f, 64), bootLine, &d.lastBoot, &pid) // It may be new or cut short.
	if errors.Is(err, syscall.EWOULDBLOCK) {
		err = fmt.Errorf("another mdsd is already running with it, as process %d, or `hamonctl backup restore` is; stop that one first", pid)
	}
	if err != nil {
		d.close()
		return nil, fmt.Errorf("data_dir %s: %w", dir, err)
	}
	return d, nil
}

func (d *dataDir) setBoot(boot uint64) error {
	_, err := d.lock.WriteAt(fmt.Appendf(nil, bootLine, boot, os.Getpid()), 0)
	return err
}

func (d *dataDir) close() { _ = d.lock.Close() }
