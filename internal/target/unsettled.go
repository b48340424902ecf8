package target

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"hamds/failover"
)

// KernelBoot returns the id of this boot of the kernel. Without one, what is noted under it
// counts across reboots too.
func KernelBoot() string {
	boot, _ := os.ReadFile("/proc/sys/kernel/random/boot_id")
	return strings.TrimSpace(string(boot))
}

// A marker is a file that exists while resources are being started or stopped.
// Such work can outlive the daemon, in an agent's child or in the kernel, where no
// probe sees it. It cannot outlive the kernel, so the file holds a version and
// the kernel's boot id, and need not be synced.
type marker struct {
	path, content string
	set           bool
	// inherited says that an earlier daemon left it.
	inherited bool
}

func findMarker(dataDir, target string) *marker {
	m := &marker{path: filepath.Join(dataDir, "unsettled-"+target), content: "1 " + KernelBoot() + "\n"}
	found, err := os.ReadFile(m.path)
	m.set = !errors.Is(err, fs.ErrNotExist)
	m.inherited = m.set && (len(found) != len(m.content) || string(found) == m.content)
	return m
}

// follow must be called before a goal is passed on.
func (m *marker) follow(d failover.Decision, state failover.Resources) (err error) {
	if d.Goal != state.Goal && (d.Goal == failover.Up || d.Goal == failover.Down) {
		m.set = true
		return os.WriteFile(m.path, []byte(m.content), 0o640)
	}
	// What an earlier daemon began is over once all runs, or this node has been fenced.
	running := state.Goal == failover.Up && state.Condition == failover.Running
	m.inherited = m.inherited && !running && !d.Unburdened
	if m.set && !m.inherited && (running || state.Goal != failover.Up && state.Condition == failover.Stopped) {
		m.set, err = false, os.Remove(m.path)
	}
	return err
}
