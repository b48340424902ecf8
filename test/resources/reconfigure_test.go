package resources

import (
	"syscall"
	"testing"

	"hamds/internal/testbed"
)

// reconfigure gives the first target these resources in place of those it has.
func (s *site) reconfigure(resources ...string) {
	s.t.Helper()
	s.Options.Targets[0].YAML = longGrace
	s.configure(resources...)
}

func restart(n *testbed.Node) {
	n.Signal(syscall.SIGUSR2)
	n.Wait()
	n.Start()
}

func TestARestartLeavesRunningOnlyWhatTheNextDaemonKnows(t *testing.T) {
	t.Parallel()
	s := newSite(t, testbed.Options{})
	s.Options.Targets[0].YAML = longGrace
	s.start(stub("disk"), stub("service"))
	s.reconfigure(stub("disk", "stop_timeout: 50s"), stub("service"))
	restart(s.active)
	s.active.WaitRole(only, "active")
	s.wantUndisturbed()

	s.standby.WaitRole(only, "standby")
	s.reconfigure(stub("disk"))
	restart(s.active)
	s.standby.WaitRole(only, "active")
	s.wantCalls(did(s.active, "stop", "service", "disk"), did(s.standby, "start", "disk", "service"))
	s.wantFenced()
}

func TestAfterACrashAConfigThatDisownsAResourceIsRefused(t *testing.T) {
	t.Parallel()
	s := newSite(t, testbed.Options{})
	s.Options.Targets[0].YAML = longGrace
	s.start(stub("disk"), stub("service"))
	s.active.Kill()
	s.reconfigure(stub("disk"))
	s.active.Launch()
	if code := s.active.Wait(); code != 1 {
		t.Errorf("mdsd exited with %d", code)
	}
	wantText(t, "its log", s.active.Stderr(), "drops or changes the resource service", "holds-mdt0")

	s.reconfigure(stub("disk"), stub("service"))
	s.active.Start()
	s.active.WaitRole(only, "active")
	s.wantUndisturbed()
}

func TestGoingBackToObservingAndTakingChargeAgain(t *testing.T) {
	t.Parallel()
	s := newSite(t, testbed.Options{})
	s.Options.Targets[0].YAML = longGrace
	devices := s.useWatchdogs(lenient)
	s.start(stub("disk"))
	first, second := s.active, s.standby
	s.Options.YAML = "observe_only: true"
	s.WriteConfig()
	restart(second)
	restart(first)
	s.Eventually("the watchdog is disarmed", func() bool { return !devices[first].Armed() })
	first.WaitRole(only, "active")

	// The site's own manager moves the resource.
	s.stubs.SetRunning(first, "disk", false)
	s.stubs.SetRunning(second, "disk", true)
	second.WaitRole(only, "active")
	first.Terminate()
	second.Terminate()
	s.Options.YAML = ""
	s.WriteConfig()
	second.Start()
	second.WaitRole(only, "active")
	s.wantUndisturbed()
}
