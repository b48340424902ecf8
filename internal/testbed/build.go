package testbed

import (
	"cmp"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"testing"

	"hamds/internal/rig"
)

// janitor waits for the end of its input, which comes when the test binary
// ends, however that happens.
const janitor = `read -r _
for cluster in "$1"/*; do umount -l "$cluster/` + viewsDir + `"; done
rm -rf "$1"`

// scratch is the directory for all that this process builds and runs.
var scratch = sync.OnceValues(func() (string, error) {
	dir, err := os.MkdirTemp("", "hamds-testbed-")
	if err != nil {
		return "", err
	}
	// A bare descriptor has no finalizer, so the writing end stays open.
	var ends [2]int
	if err := syscall.Pipe2(ends[:], syscall.O_CLOEXEC); err != nil {
		return "", err
	}
	input := os.NewFile(uintptr(ends[0]), "janitor")
	defer input.Close()
	cmd := exec.Command("sh", "-c", janitor, "janitor", dir)
	cmd.Stdin, cmd.SysProcAttr = input, &syscall.SysProcAttr{Setsid: true}
	return dir, cmd.Start()
})

var (
	binDir      = sync.OnceValues(func() (string, error) { return build(raceEnabled) })
	plainBinDir = sync.OnceValues(func() (string, error) { return build(false) })
)

func build(race bool) (string, error) {
	if dir := os.Getenv("HAMDS_BIN_DIR"); dir != "" {
		return filepath.Abs(dir)
	}
	root, err := scratch()
	if err != nil {
		return "", err
	}
	// The test binaries of one run share a directory, and the first to come does the linking.
	root = cmp.Or(os.Getenv("HAMDS_BUILD_DIR"), root)
	dir := filepath.Join(root, fmt.Sprintf("bin-race-%t", race))
	turn, err := os.Create(dir + ".lock")
	if err != nil {
		return "", err
	}
	defer turn.Close()
	if err := syscall.Flock(int(turn.Fd()), syscall.LOCK_EX); err != nil {
		return "", err
	}
	if _, err := os.Stat(filepath.Join(dir, "mdsd")); err == nil {
		return dir, nil
	}
	if err := dependOnSources("hamds/cmd/..."); err != nil {
		return "", err
	}
	_, err = goTool("build", fmt.Sprintf("-race=%t", race), "-o", dir+"/", "hamds/cmd/mdsd", "hamds/cmd/hamonctl")
	if err != nil {
		_ = os.RemoveAll(dir) // Half of it must not pass for a build.
	}
	return dir, err
}

func (c *Cluster) program(name string) string {
	c.t.Helper()
	if !c.Options.FullSpeed || !raceEnabled {
		return Program(c.t, name)
	}
	dir, err := plainBinDir()
	rig.Must(c.t, err)
	return filepath.Join(dir, name)
}

// Program returns the path of mdsd or hamonctl. They are built once for each
// test binary, with the race detector if it has one, unless HAMDS_BIN_DIR names
// a directory that holds them.
func Program(t testing.TB, name string) string {
	t.Helper()
	dir, err := binDir()
	rig.Must(t, err)
	return filepath.Join(dir, name)
}

// dependOnSources lists the programs' source directories. The cache of go test
// notes what a test reads, and would otherwise keep a pass after they change.
func dependOnSources(pattern string) error {
	dirs, err := goTool("list", "-deps", "-f", "{{if and .Module .Module.Main}}{{.Dir}}{{end}}", pattern)
	if err != nil {
		return err
	}
	for dir := range strings.SplitSeq(dirs, "\n") {
		if _, err := os.ReadDir(dir); err != nil {
			return err
		}
	}
	return nil
}

func goTool(args ...string) (string, error) {
	var problems strings.Builder
	cmd := exec.Command("go", args...)
	cmd.Stderr = &problems
	out, err := cmd.Output()
	if err != nil {
		return "", fmt.Errorf("go %s: %w\n%s", strings.Join(args, " "), err, &problems)
	}
	return strings.TrimSpace(string(out)), nil
}
