package systemd_test

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"hamds/internal/rig"
	"hamds/internal/testbed"
)

// The versions are as git describes a commit with no tag, and one after a tag.
const oldVersion, newVersion = "1a2b3c4-dirty", "v1.2.0-3-g5d6e7f8"

// dist holds a directory of packages for each version. Containers see it as /dist.
var dist string

func TestMain(m *testing.M) {
	var err error
	if dist, err = os.MkdirTemp("", "hamds-dist-"); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
	defer os.RemoveAll(dist)
	m.Run()
}

var makePackages = sync.OnceValue(func() error {
	for _, version := range []string{oldVersion, newVersion} {
		if _, err := build("make", "package", "VERSION="+version, "DIST="+filepath.Join(dist, version)); err != nil {
			return err
		}
	}
	return nil
})

// packageFile returns the path of the deb or the rpm of a version.
func packageFile(t *testing.T, version, format string) string {
	t.Helper()
	rig.NeedProgram(t, "make", "make")
	rig.Must(t, makePackages())
	files, _ := filepath.Glob(filepath.Join(dist, version, "*."+format))
	if len(files) != 1 {
		t.Fatalf("want one %s, found %q", format, files)
	}
	return files[0]
}

func (c *container) install(version string) {
	c.t.Helper()
	c.run("dpkg --install /dist/" + version + "/" + filepath.Base(packageFile(c.t, version, "deb")))
}

func output(t *testing.T, program string, args ...string) string {
	t.Helper()
	out, err := build(program, args...)
	rig.Must(t, err)
	return out
}

var installedFiles = []string{
	"/usr/bin/mdsd", "/usr/bin/hamonctl", "/usr/lib/systemd/system/mdsd.service", "/etc/hamds",
	"/usr/lib/systemd/system/hamds-mount@.service",
	"/usr/share/man/man8/mdsd.8.gz", "/usr/share/man/man8/hamonctl.8.gz", "/usr/share/man/man5/mdsd.yaml.5.gz",
	"/usr/share/bash-completion/completions/hamonctl", "/usr/share/fish/vendor_completions.d/hamonctl.fish",
	"/usr/share/doc/hamds/docs/setup.md", "/usr/share/doc/hamds/configs/pair.yaml",
	"/usr/share/doc/hamds/docs/runbook.md", "/usr/share/doc/hamds/configs/monitoring/alerts.yaml",
	"/usr/share/doc/hamds/configs/monitoring/dashboard.json",
}

func TestRPM(t *testing.T) {
	t.Parallel()
	rig.NeedProgram(t, "rpm", "rpm")
	query := func(args ...string) string {
		return output(t, "rpm", append([]string{"--dbpath", t.TempDir(), "--query", "--package", packageFile(t, newVersion, "rpm")}, args...)...)
	}
	files := query("--queryformat", `[%{FILEMODES:perms} %{FILEUSERNAME} %{FILENAMES}\n]`)
	for _, file := range append([]string{"/usr/share/zsh/site-functions/_hamonctl"}, installedFiles...) {
		contains(t, files, " root "+file+"\n")
	}
	contains(t, files, "-rwxr-xr-x root /usr/bin/mdsd\n", "-rw-r--r-- root /usr/lib/systemd/system/mdsd.service\n")
	for line := range strings.Lines(files) {
		if strings.HasPrefix(line, "d") && !strings.Contains(line, "/hamds") {
			t.Errorf("the package claims a directory of the system: %s", line)
		}
	}
	contains(t, query("--queryformat", "%{NAME} %{VERSION}\n"), "hamds 1.2.0+3.g5d6e7f8\n")
	contains(t, query("--queryformat", "%{POSTIN}"), "systemctl try-restart")
	contains(t, query("--queryformat", "%{PREUN}"), "systemctl stop")
}

func TestManPages(t *testing.T) {
	t.Parallel()
	rig.NeedProgram(t, "groff", "groff-base")
	rig.NeedProgram(t, "dpkg-deb", "dpkg")
	dir := t.TempDir()
	output(t, "dpkg-deb", "--extract", packageFile(t, newVersion, "deb"), dir)
	for page, wanted := range map[string][]string{
		"man8/mdsd.8":      {"SIGUSR2", "--node name", "mdsd demo", "--keep"},
		"man8/hamonctl.8":  {"--config FILE", "hamonctl switchover", "hamonctl fs lock", "--nonblock"},
		"man5/mdsd.yaml.5": {"session_timeout (default: 30s)", "cluster (required)", `address: "127.0.0.1:7401"`},
	} {
		page = filepath.Join(dir, "usr/share/man", page)
		output(t, "gunzip", page+".gz")
		if warnings := output(t, "groff", "-man", "-Tutf8", "-ww", "-z", page); warnings != "" {
			t.Error(warnings)
		}
		contains(t, output(t, "groff", "-man", "-Tutf8", "-P-cbou", page), wanted...)
	}
}

func TestInstallingStartsNothing(t *testing.T) {
	t.Parallel()
	c := boot(t, testbed.NewNetwork(t).Client, dist+":/dist")
	c.install(oldVersion)
	c.run("ls /usr/share/zsh/vendor-completions/_hamonctl " + strings.Join(installedFiles, " "))
	c.install(newVersion)
	if state := c.daemon("ActiveState") + " " + c.daemon("UnitFileState"); state != "inactive disabled" {
		t.Errorf("the unit is %s", state)
	}
	if complaints := c.run("systemd-analyze verify --man=no --recursive-errors=no mdsd.service hamds-mount@mnt.service"); complaints != "" {
		t.Error(complaints)
	}
	c.run("dpkg --compare-versions $(dpkg-deb --field /dist/" + oldVersion + "/*.deb Version) lt 0.0.1")
	c.run("! ldd /usr/bin/mdsd && ! ldd /usr/bin/hamonctl")
	contains(t, c.run("bash -c '. /usr/share/bash-completion/completions/hamonctl; complete -p hamonctl'"), "__start_hamonctl")
	c.run("TMPDIR=/var/tmp setpriv --reuid=nobody --regid=nogroup --clear-groups mdsd demo")

	if c.succeeds("systemctl start mdsd") {
		t.Error("the daemon started with no config")
	}
	c.await("journalctl --unit=mdsd | grep /etc/hamds/mdsd.yaml")
	// systemd's own limit would end the tries after five.
	c.override("RestartSec=100ms")
	c.await("test $(systemctl show mdsd --value --property=NRestarts) -gt 6")
}
