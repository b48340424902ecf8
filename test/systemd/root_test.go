// Package systemd_test installs the package in containers that run a real
// systemd, and treats it as an operator would. Nothing is installed on this
// machine, and nothing here speaks to its systemd.
package systemd_test

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"hamds/internal/rig"
)

const (
	suite, included = "bookworm", "systemd,dbus"
	// maxBuild bounds a download or a build with a cold cache.
	maxBuild = 15 * time.Minute
)

var errNoMirror = errors.New("a Debian mirror in apt's lists (apt-get update)")

// debianRoot returns a minimal Debian system, which no container may change.
func debianRoot(t *testing.T) string {
	t.Helper()
	rig.NeedProgram(t, "debootstrap", "debootstrap")
	root, err := cachedRoot()
	if errors.Is(err, errNoMirror) {
		rig.Missing(t, err.Error())
	}
	rig.Must(t, err)
	return root
}

// The root gets its name only when it is whole, and a lock keeps other test
// binaries waiting until then.
var cachedRoot = sync.OnceValues(func() (string, error) {
	cache, err := os.UserCacheDir()
	if err != nil {
		return "", err
	}
	root := filepath.Join(cache, "hamds", suite+"-"+runtime.GOARCH+"-"+strings.ReplaceAll(included, ",", "-"))
	if err := os.MkdirAll(filepath.Dir(root), 0o700); err != nil {
		return "", err
	}
	lock, err := os.Create(root + ".lock")
	if err != nil {
		return "", err
	}
	defer lock.Close()
	if err := syscall.Flock(int(lock.Fd()), syscall.LOCK_EX); err != nil {
		return "", err
	}
	if _, err := os.Stat(root); err == nil {
		return root, nil
	}
	if err := bootstrap(root + ".partial"); err != nil {
		return "", err
	}
	return root, os.Rename(root+".partial", root)
})

func bootstrap(dir string) error {
	mirrors, err := build("apt-get", "indextargets", "--format", "$(REPO_URI)", "Origin: Debian", "Label: Debian")
	mirror, _, _ := strings.Cut(mirrors, "\n")
	if err != nil || mirror == "" {
		return errNoMirror
	}
	if err := os.RemoveAll(dir); err != nil {
		return err
	}
	// In these namespaces, an interrupted run leaves no process and no mount behind.
	if _, err := build("unshare", "--mount", "--pid", "--kill-child", "--mount-proc",
		"debootstrap", "--variant=minbase", "--include="+included, suite, dir, mirror); err != nil {
		return err
	}
	for _, unwanted := range []string{"etc/hostname", "etc/resolv.conf", "var/cache/apt", "var/lib/apt/lists"} {
		if err := os.RemoveAll(filepath.Join(dir, unwanted)); err != nil {
			return err
		}
	}
	return nil
}

// build runs a slow command at the top of the source tree.
func build(program string, args ...string) (string, error) {
	// Pdeathsig follows the thread that forked.
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	ctx, cancel := context.WithTimeout(context.Background(), maxBuild)
	defer cancel()
	cmd := exec.CommandContext(ctx, program, args...)
	cmd.Dir, cmd.WaitDelay, cmd.SysProcAttr = "../..", time.Second, &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	out, err := cmd.CombinedOutput()
	if err != nil {
		return "", fmt.Errorf("%s: %w\n%s", cmd, err, out)
	}
	return string(out), nil
}

func contains(t *testing.T, text string, wanted ...string) {
	t.Helper()
	for _, want := range wanted {
		if !strings.Contains(text, want) {
			t.Errorf("%q is not in:\n%s", want, text)
		}
	}
}
