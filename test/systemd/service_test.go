package systemd_test

import "testing"

func startPlainPair(t *testing.T) *pair {
	t.Helper()
	t.Parallel()
	p := startPair(t, "plain.yaml", func(*container) {})
	p.mds1.run("hamonctl fs mkdir /kept")
	return p
}

func TestStatusAndReload(t *testing.T) {
	p := startPlainPair(t)
	c := p.mds1
	c.await("systemctl show mdsd --value --property=StatusText | grep 'mds1.*mdt0'")
	process := c.daemon("MainPID")

	c.run("echo 'sesion_timeout: 1m' >>/etc/hamds/mdsd.yaml")
	if c.succeeds("systemctl reload mdsd") {
		t.Error("systemctl reload hides a refused config")
	}
	c.await("journalctl --unit=mdsd | grep 'mdsd: the old config stays in force.*sesion_timeout'")

	c.run("sed -i 's/^sesion_timeout.*/log: {level: debug}/' /etc/hamds/mdsd.yaml; systemctl reload mdsd")
	c.run("test $(hamonctl events | grep -c 'has reloaded') = 1; kill -HUP " + process)
	c.await("test $(hamonctl events | grep -c 'has reloaded') = 2 && test $(systemctl is-active mdsd) = active")
	p.settle("mds1")
	if now := c.daemon("MainPID"); now != process {
		t.Errorf("the daemon was process %s, and is now %s", process, now)
	}
}

func TestWatchdogRestartsAFrozenDaemon(t *testing.T) {
	p := startPlainPair(t)
	p.mds1.run("kill -STOP " + p.mds1.daemon("MainPID"))
	p.mds1.await("journalctl --unit=mdsd | grep 'Watchdog timeout'")
	p.settle("mds2")
	contains(t, p.mds1.run("hamonctl fs ls /"), "kept")
	// The other has by now run for longer than WatchdogSec, too.
	if frozen, healthy := p.mds1.daemon("NRestarts"), p.mds2.daemon("NRestarts"); frozen != "1" || healthy != "0" {
		t.Errorf("the frozen daemon had %s restarts, and the healthy one %s", frozen, healthy)
	}
}

func TestADrillsCrashLeavesTheUnitWhole(t *testing.T) {
	p := startPlainPair(t)
	p.mds2.run("hamonctl drill crash --yes")
	p.settle("mds1")
	// The daemon that follows the crash still reports to systemd, and answers it.
	p.mds1.await("systemctl show mdsd --value --property=StatusText | grep 'mds1.*mdt0'")
	p.mds1.run("systemctl reload mdsd")
	if restarts := p.mds1.daemon("NRestarts"); restarts != "0" {
		t.Errorf("systemd has restarted it %s times", restarts)
	}
}

func TestRemovalHandsOverAndKeepsTheData(t *testing.T) {
	p := startPlainPair(t)
	process := p.mds1.daemon("MainPID")
	p.mds1.run("dpkg --purge hamds")
	p.mds1.run("test ! -e /proc/" + process + "; test ! -L /etc/systemd/system/multi-user.target.wants/mdsd.service")
	p.awaitTakeover()

	p.mds1.run("ls /var/lib/hamds/lock")
	p.mds1.install(newVersion)
	p.mds1.run("systemctl start mdsd")
	p.settle("mds2")
	contains(t, p.mds1.run("hamonctl fs ls /"), "kept")
}
