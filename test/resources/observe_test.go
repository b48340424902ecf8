package resources

import (
	"os"
	"slices"
	"strings"
	"testing"

	"hamds/failover"
	"hamds/internal/admin"
	"hamds/internal/rig"
	"hamds/internal/testbed"
)

// read returns nothing for a file that is yet to be made.
func read(t *testing.T, path string) string {
	t.Helper()
	text, err := os.ReadFile(path)
	if !os.IsNotExist(err) {
		rig.Must(t, err)
	}
	return string(text)
}

// hasAll takes no notice of where a text is wrapped.
func hasAll(text string, parts ...string) bool {
	text = strings.Join(strings.Fields(text), " ")
	return !slices.ContainsFunc(parts, func(part string) bool { return !strings.Contains(text, part) })
}

func wantText(t *testing.T, what, text string, parts ...string) {
	t.Helper()
	if !hasAll(text, parts...) {
		t.Errorf("%s lacks one of %q:\n%s", what, parts, text)
	}
}

// waitProblem waits until one of the status's problems has all the parts.
func (s *site) waitProblem(parts ...string) {
	s.t.Helper()
	s.Eventually("the status has a problem with "+strings.Join(parts, " and "), func() bool {
		return slices.ContainsFunc(s.Status().Problems, func(problem string) bool { return hasAll(problem, parts...) })
	})
}

// wantScreen checks what `hamonctl status` prints, and its exit code.
func (s *site) wantScreen(code int, parts ...string) {
	s.t.Helper()
	var r testbed.Result
	defer func() { s.t.Logf("hamonctl status exited with %d:\n%s", r.Code, r.Stdout) }()
	s.Eventually("the screen shows "+strings.Join(parts, " and "), func() bool {
		r = s.Ctl("status")
		return r.Code == code && hasAll(r.Stdout, parts...)
	})
}

func (s *site) waitDecision(n *testbed.Node, code failover.Code) (status admin.TargetStatus) {
	s.t.Helper()
	s.Eventually(n.Name+" decides "+string(code), func() bool {
		status = n.Target(only)
		return status.Code == string(code)
	})
	return status
}

func eventsOf(n *testbed.Node, kind, code string) []admin.Event {
	return slices.DeleteFunc(n.Events(kind), func(e admin.Event) bool { return e.Node != n.Name || e.Code != code })
}

// waitEvent returns the node's own latest event of that kind and code.
func (s *site) waitEvent(n *testbed.Node, kind, code string) admin.Event {
	s.t.Helper()
	var found []admin.Event
	s.Eventually(n.Name+" has the event "+code, func() bool {
		found = eventsOf(n, kind, code)
		return len(found) > 0
	})
	return found[len(found)-1]
}

func wantPhases(t *testing.T, e admin.Event, want ...string) {
	t.Helper()
	var got []string
	for _, phase := range e.Phases {
		got = append(got, phase.Name)
	}
	if !slices.Equal(got, want) {
		t.Errorf("the phases of %q are %q, want %q", e.Reason, got, want)
	}
}

// resource returns how the node finds its target's first resource.
func resource(n *testbed.Node) admin.ResourceStatus { return n.Target(only).Resources[0] }

// unmoved returns a check that the node is active, in the epoch that it has now.
func unmoved(active *testbed.Node) func() bool {
	epoch := active.Target(only).Epoch
	return func() bool {
		now := active.Target(only)
		return now.Role == "active" && now.Epoch == epoch
	}
}

// check runs `hamonctl check` where the node's daemon would run.
func (s *site) check(n *testbed.Node, args ...string) testbed.Result {
	s.t.Helper()
	args = append([]string{"check", "--config", n.ConfigPath(), "--node", n.Name}, args...)
	p := s.Spawn("check", n.Host, n.Env, testbed.Program(s.t, "hamonctl"), args...)
	code := p.Wait()
	return testbed.Result{Stdout: p.Stdout(), Stderr: p.Stderr(), Code: code}
}
