package testbed

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"hamds/internal/rig"
)

const victimVariable = "HAMDS_TESTBED_VICTIM"

// beVictim runs a cluster, says where, and waits to be killed.
func beVictim(t *testing.T, disk Disk) {
	c := Start(t, Options{Disk: disk, Heartbeat: Brisk})
	c.Nodes[0].Freeze()
	fmt.Println(filepath.Dir(c.Dir), c.Nodes[0].PID(), c.Nodes[1].PID())
	_, err := io.Copy(io.Discard, os.Stdin)
	rig.Must(t, err)
}

func TestNothingOutlivesAKilledTestBinary(t *testing.T) {
	for name, disk := range map[string]Disk{"file": SharedFile, "loop": LoopDevices, "views": Views} {
		t.Run(name, func(t *testing.T) {
			if os.Getenv(victimVariable) != "" {
				beVictim(t, disk)
				return
			}
			disk.need(t)
			victim := exec.Command(os.Args[0], "-test.run", "^"+t.Name()+"$")
			victim.Env = append(os.Environ(), victimVariable+"=1", "HAMDS_BIN_DIR="+filepath.Dir(Program(t, "mdsd")))
			input, err := victim.StdinPipe()
			rig.Must(t, err)
			defer input.Close()
			output, err := victim.StdoutPipe()
			rig.Must(t, err)
			rig.Must(t, victim.Start())
			var dir string
			var pids [2]int
			lines := bufio.NewReader(output)
			if _, err := fmt.Fscanln(lines, &dir, &pids[0], &pids[1]); err != nil {
				rest, _ := io.ReadAll(lines)
				t.Fatalf("%v\n%s", err, rest)
			}
			rig.Must(t, victim.Process.Kill())
			_ = victim.Wait() // It reports the kill.

			for _, pid := range pids {
				rig.Eventually(t, "the daemon is gone", func() bool {
					// A zombie has no command line.
					command, _ := os.ReadFile(fmt.Sprintf("/proc/%d/cmdline", pid))
					return !strings.Contains(string(command), dir)
				})
			}
			rig.Eventually(t, "the directory is gone", func() bool {
				_, err := os.Stat(dir)
				return errors.Is(err, fs.ErrNotExist)
			})
			rig.Eventually(t, "no mount or loop device is left", func() bool {
				tables, _ := filepath.Glob("/sys/block/loop*/loop/backing_file")
				for _, table := range append(tables, "/proc/self/mounts") {
					if text, _ := os.ReadFile(table); strings.Contains(string(text), dir) {
						return false
					}
				}
				return true
			})
		})
	}
}

func TestCrashesAndExitsAreNoticed(t *testing.T) {
	c := Plan(t, Options{})
	for script, want := range map[string]string{
		"echo 'WARNING: DATA RACE' >&2": "crashed or raced",
		"echo 'panic: at the disk' >&2": "crashed or raced",
		"exit 3":                        "ended by itself",
	} {
		p := c.Spawn("script", nil, nil, "sh", "-c", script)
		rig.Eventually(t, "the script ends", func() bool { return !p.Running() })
		if err := p.end(); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", script, err, want)
		}
	}
	c.processes = nil
}
