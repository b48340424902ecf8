package systemd_test

import (
	"context"
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"hamds/heartbeat"
	"hamds/internal/config"
	"hamds/internal/resource"
	"hamds/internal/resource/resourcetest"
	"hamds/internal/rig"
	"hamds/internal/testbed"
	"hamds/systemd"
)

// insideMark is a file that only the container of TestUnitResource has.
const insideMark = "/run/hamds-unit-test"

// TestUnitResource runs a static build of itself in a container.
func TestUnitResource(t *testing.T) {
	if _, err := os.Stat(insideMark); err == nil {
		t.Run("conformance", unitConforms)
		t.Run("unknown and masked", unfitUnitsRuleOutTheNode)
		t.Run("failures", failuresAreNamed)
		t.Run("leftovers", leftoversAreNotStopped)
		t.Run("slow start", stopCancelsASlowStart)
		t.Run("ordering cycle", cyclesAreNotOrdered)
		// These leave the container without its bus.
		t.Run("restarts", restartsAreRiddenOut)
		t.Run("no bus", silenceIsNotStopped)
		return
	}
	t.Parallel()
	needContainers(t)
	dir := t.TempDir()
	output(t, "env", "CGO_ENABLED=0", "go", "test", "-c", "-trimpath", "-vet=off", "-o", filepath.Join(dir, "self"), "./test/systemd")
	c := boot(t, testbed.NewNetwork(t).Client, dir+":/test")
	contains(t, c.run("touch "+insideMark+"; /test/self -test.v -test.run '^TestUnitResource$'"), "--- PASS: TestUnitResource/conformance")
}

// cyclesAreNotOrdered runs itself again as a service, since only a service can hold a unit.
func cyclesAreNotOrdered(t *testing.T) {
	if os.Getenv("HAMDS_HOLDER") == "" {
		sh(t, "systemd-run --wait --pipe --unit=holder --setenv=HAMDS_HOLDER=1 /test/self -test.v -test.run '^TestUnitResource$/^ordering' | tee /dev/stderr | grep -c -- '--- PASS: .*/ordering'")
		return
	}
	for name, after := range map[string]string{"needy": "holder.service", "late": "multi-user.target", "early": "basic.target"} {
		rig.Must(t, start(t, newService(t, name, "ExecStart=sleep infinity", "[Unit]", "After="+after)))
		switch err := systemd.Unit(name + ".service").Hold(within(t, rig.Patience)); name {
		case "early":
			rig.Must(t, err)
		default:
			expectError(t, err, "After="+after)
		}
	}
	sh(t, `test "$(systemctl show --property=Description --value 'mdsd-order-*')" = 'Shutdown order: holder.service, then early.service'`)
}

func sh(t *testing.T, script string) {
	t.Helper()
	if out, err := exec.Command("sh", "-ec", script).CombinedOutput(); err != nil {
		t.Fatalf("%s: %v\n%s", script, err, out)
	}
}

// newService writes the unit file, unless it has no settings.
func newService(t *testing.T, name string, settings ...string) resource.Resource {
	t.Helper()
	if len(settings) > 0 {
		rig.Must(t, os.WriteFile("/etc/systemd/system/"+name+".service", []byte("[Service]\n"+strings.Join(settings, "\n")+"\n"), 0o644))
	}
	return resource.New(config.Resource{Name: name, Type: config.ResourceSystemd, Unit: name + ".service"}, heartbeat.Timing{})
}

func within(t *testing.T, d time.Duration) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), d)
	t.Cleanup(cancel)
	return ctx
}

func start(t *testing.T, r resource.Resource) error {
	return r.Start(within(t, rig.Patience), resource.StartOptions{})
}

func expectState(t *testing.T, r resource.Resource, want resource.State) resource.Observation {
	t.Helper()
	o := r.Monitor(within(t, rig.Patience), false)
	if o.State != want {
		t.Fatalf("a probe says %s (%s), want %s", o.State, o.Detail, want)
	}
	return o
}

func expectError(t *testing.T, err error, wanted ...string) {
	t.Helper()
	if err == nil {
		t.Fatalf("no error, want %q", wanted)
	}
	contains(t, err.Error(), wanted...)
}

func unitConforms(t *testing.T) {
	newService(t, "plain", "ExecStart=sleep infinity", "[Unit]", "StartLimitIntervalSec=0")
	resourcetest.Run(t, resourcetest.Subject{
		New:   func() resource.Resource { return newService(t, "plain") },
		Up:    func() bool { return exec.Command("systemctl", "is-active", "plain").Run() == nil },
		Break: func() { sh(t, "systemctl kill --signal=KILL plain") },
	})
}

func unfitUnitsRuleOutTheNode(t *testing.T) {
	sh(t, "systemctl mask hidden")
	for name, want := range map[string]string{"absent": "no unit absent.service", "hidden": "systemctl unmask"} {
		r := newService(t, name)
		for _, err := range []error{start(t, r), r.Check(t.Context())} {
			if fault, ok := errors.AsType[*resource.Fault](err); !ok || fault.Scope != resource.ThisNode {
				t.Errorf("%s: %v does not rule out this node", name, err)
			}
			expectError(t, err, want)
		}
		if o := expectState(t, r, resource.StateStopped); o.Scope != resource.ThisNode {
			t.Errorf("%s: a probe gives the scope %s", name, o.Scope)
		}
		rig.Must(t, r.Stop(within(t, rig.Patience)))
	}

	r := newService(t, "eager", "ExecStart=sleep infinity", "[Install]", "WantedBy=multi-user.target")
	sh(t, "systemctl enable eager")
	if err := r.Check(t.Context()); !errors.As(err, new(resource.Warning)) {
		t.Errorf("an enabled unit gives %v, want a warning", err)
	}
}

func failuresAreNamed(t *testing.T) {
	expectError(t, start(t, newService(t, "brief", "Type=oneshot", "ExecStart=true")), "RemainAfterExit")

	r := newService(t, "picky", "ExecStartPre=test -e /run/mended", "ExecStart=sleep infinity", "ExecStop=false",
		"[Unit]", "StartLimitBurst=1", "StartLimitIntervalSec=1h")
	expectError(t, start(t, r), "picky.service is failed", "journalctl -u picky.service")
	expectState(t, r, resource.StateStopped)
	sh(t, "touch /run/mended")
	rig.Must(t, start(t, r))
	rig.Must(t, r.Stop(within(t, rig.Patience)))
	expectState(t, r, resource.StateStopped)
}

func leftoversAreNotStopped(t *testing.T) {
	r := newService(t, "leaky", "Type=oneshot", "RemainAfterExit=yes", "KillMode=process",
		"ExecStart=sh -c 'sleep infinity & echo $! >/run/leak'")
	rig.Must(t, start(t, r))
	sh(t, "systemctl stop leaky")
	contains(t, expectState(t, r, resource.StateFailed).Detail, "left processes running (1)")
	expectError(t, r.Stop(within(t, time.Second)), "leaky.service")
	sh(t, "kill $(cat /run/leak)")
	rig.Must(t, r.Stop(within(t, rig.Patience)))
	expectState(t, r, resource.StateStopped)
}

func stopCancelsASlowStart(t *testing.T) {
	r := newService(t, "slow", "ExecStartPre=sleep infinity", "ExecStart=sleep infinity")
	sh(t, "systemctl start --no-block slow")
	expectError(t, r.Start(within(t, time.Second), resource.StartOptions{}))
	if o := r.Monitor(within(t, time.Second), false); o.State == resource.StateStopped || o.State == resource.StateRunning {
		t.Errorf("a unit that is starting is %s", o.State)
	}
	rig.Must(t, r.Stop(within(t, rig.Patience)))
	expectState(t, r, resource.StateStopped)
}

func restartsAreRiddenOut(t *testing.T) {
	// Both restarts come while the job runs, so its signal may be lost. They are further
	// apart than one outage may last.
	r := newService(t, "upheaval", "ExecStartPre=sh -c 'systemctl restart dbus; sleep 3.5; systemctl daemon-reexec'", "ExecStart=sleep infinity")
	rig.Must(t, start(t, r))
	sh(t, "systemctl restart --no-block upheaval")
	expectState(t, r, resource.StateRunning)

	sh(t, "systemctl mask --runtime --now dbus.socket dbus.service")
	rig.Must(t, r.Stop(within(t, rig.Patience)))
	rig.Must(t, start(t, r))
}

func silenceIsNotStopped(t *testing.T) {
	r := newService(t, "unseen", "ExecStart=sleep infinity")
	rig.Must(t, start(t, r))
	sh(t, "systemctl mask --runtime --now dbus.socket dbus.service; mv /run/systemd/private /run/systemd/aside")
	contains(t, expectState(t, r, resource.StateUnknown).Detail, "systemd does not answer")
	expectError(t, r.Stop(within(t, time.Second)), "systemd does not answer")
	sh(t, "mv /run/systemd/aside /run/systemd/private")
	expectState(t, r, resource.StateRunning)
}
