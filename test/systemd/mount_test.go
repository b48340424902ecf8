package systemd_test

import (
	"os"
	"strings"
	"testing"

	"hamds/internal/rig"
)

const (
	mountUnit = "hamds-mount@lab"
	// isMounted wants one mount, with no dead one beneath it, where systemd itself sees it.
	isMounted   = `test "$(findmnt --task 1 --noheadings --output FSTYPE --mountpoint /mnt/lab)" = fuse.hamds`
	isUnmounted = `test -z "$(findmnt --task 1 --mountpoint /mnt/lab)"; test -z "$(ls -A /mnt/lab)"`
	// readerUnit fails if it is started before the mount serves.
	readerUnit = `[Unit]
Requires=hamds-mount@lab.service
After=hamds-mount@lab.service
[Service]
Type=oneshot
RemainAfterExit=yes
ExecStart=grep -q first /mnt/lab/file
[Install]
WantedBy=hamds-mount@lab.service
`
)

// documentedMount returns the commands that the installed docs give for the unit.
func (c *container) documentedMount() string {
	c.t.Helper()
	_, section, _ := strings.Cut(c.run("cat /usr/share/doc/hamds/docs/mount.md"), "## Under systemd\n")
	_, block, _ := strings.Cut(section, "```sh\n")
	script, _, found := strings.Cut(block, "```")
	if !found {
		c.t.Fatal(`mount.md has no commands in "Under systemd"`)
	}
	return script
}

func (c *container) mount(property string) string {
	c.t.Helper()
	return c.run("systemctl show " + mountUnit + " --value --property=" + property)
}

// expectMount takes properties of the mount's unit, as NAME=VALUE.
func (c *container) expectMount(properties ...string) {
	c.t.Helper()
	for _, property := range properties {
		name, want, _ := strings.Cut(property, "=")
		if got := c.mount(name); got != want {
			c.t.Fatalf("%s has %s=%s, want %s", mountUnit, name, got, want)
		}
	}
}

// awaitMountLog waits for the unit's present process to say something.
func (c *container) awaitMountLog(text string) {
	c.t.Helper()
	c.await("journalctl _SYSTEMD_INVOCATION_ID=$(systemctl show " + mountUnit + " --value --property=InvocationID) | grep '" + text + "'")
}

func TestMountUnit(t *testing.T) {
	t.Parallel()
	if _, err := os.Stat("/dev/fuse"); err != nil {
		rig.Missing(t, "/dev/fuse")
	}
	p := startPair(t, "plain.yaml", func(*container) {}, "/dev/fuse")
	c := p.mds1
	written := "first\n"
	// usable does not wait: the unit is active, so all this must work at once.
	usable := func() {
		t.Helper()
		written += "more\n"
		if got := c.run(isMounted + "; echo more >>/mnt/lab/file; cat /mnt/lab/file"); got+"\n" != written {
			t.Fatalf("the file holds %q, want %q", got, written)
		}
	}

	t.Log("the documented commands")
	c.run(c.documentedMount() + isMounted + "; echo first >/mnt/lab/file")
	c.expectMount("ActiveState=active", "UnitFileState=enabled", "StatusText=mdt0 is mounted on /mnt/lab")
	contains(t, c.run("tr '\\0' '|' </proc/"+c.mount("MainPID")+"/cmdline"), "|--target|mdt0|--attr-timeout|3s|")
	contains(t, p.mds2.run("hamonctl fs ls /"), "file")

	t.Log("a restart of the unit")
	c.run("systemctl restart " + mountUnit)
	usable()

	t.Log("a restart of mdsd, and a switchover")
	process := c.mount("MainPID")
	c.run("systemctl restart mdsd") // With no resources to keep, it hands over.
	usable()
	p.settle("mds2")
	c.run("hamonctl switchover --yes")
	usable()
	p.settle("mds1")
	c.expectMount("ActiveState=active", "MainPID="+process)

	t.Log("a killed process")
	c.run("kill -9 " + process)
	c.await("test $(systemctl show " + mountUnit + " --value --property=NRestarts) = 1 && systemctl is-active " + mountUnit)
	usable()

	t.Log("a stop")
	c.run("systemctl stop " + mountUnit + "; " + isUnmounted)
	c.expectMount("ActiveState=inactive", "Result=success", "ExecMainStatus=0")

	t.Log("no DATA")
	c.run("printf '" + readerUnit + "' >/etc/systemd/system/reader.service; systemctl enable reader; mv /shared/lab-data /shared/aside")
	if c.succeeds("systemctl start reader") {
		t.Fatal("a service that needs the mount started without it")
	}
	c.await("test $(journalctl --unit=" + mountUnit + " | grep -c '/shared/lab-data does not exist') -ge 2")
	c.expectMount("ActiveState=activating")
	c.run(isUnmounted + "; mv /shared/aside /shared/lab-data")
	c.await("systemctl is-active " + mountUnit)
	usable()
	c.await("systemctl is-active reader")

	t.Log("no node")
	c.run("systemctl stop " + mountUnit + " mdsd")
	p.mds2.run("systemctl stop mdsd")
	c.run("systemctl start --no-block " + mountUnit)
	c.awaitMountLog("waiting for a node")
	c.run("systemctl stop " + mountUnit)
	c.expectMount("ActiveState=inactive", "Result=success", "ExecMainStatus=0")
	c.run("systemctl start --no-block reader")
	c.awaitMountLog("waiting for a node")
	c.expectMount("ActiveState=activating")
	c.run(isUnmounted)
	p.mds2.run("systemctl start --no-block mdsd")
	c.run("systemctl start mdsd")
	c.await("systemctl is-active reader")
	usable()
}
