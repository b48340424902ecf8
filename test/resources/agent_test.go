package resources

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"hamds/failover"
	"hamds/internal/admin"
	"hamds/internal/rig"
	"hamds/internal/testbed"
)

func TestAMissingAgentIsNamed(t *testing.T) {
	t.Parallel()
	s := newSite(t, testbed.Options{})
	s.fenceAll("{agent: fence_misspelt}")
	s.configure(`{name: disk, type: ocf, agent: "ocf:testbed:Misspelt"}`)
	if r := s.check(s.Nodes[0]); r.Code != 1 || !hasAll(r.Stdout, "Misspelt is not installed", "fence_misspelt is not installed") {
		t.Errorf("check exited with %d:\n%s", r.Code, r.Stdout)
	}
	s.StartAll()
	s.wantScreen(2, "Misspelt is not installed", "fence_misspelt is not installed")
	for _, n := range s.Nodes {
		n.Terminate()
	}
}

func TestAStartThatMisbehavesIsEndedAndHandedBack(t *testing.T) {
	t.Parallel()
	for name, script := range map[string]string{
		"hangs":  `sleep 600 & echo $! >"$dir/child"; wait`,
		"floods": `yes flood & echo $! >"$dir/child"; wait`,
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := newSite(t, testbed.Options{})
			s.start(stub("disk", "start_timeout: 2s"))
			s.stubs.Before(s.standby, "disk", "start", script)
			if r := s.Ctl("switchover", "--yes"); r.Code != 1 {
				t.Errorf("a switchover that came back exited with %d:\n%s", r.Code, r.Stderr)
			}
			s.active.WaitRole(only, "active")
			wantText(t, "the event", s.waitEvent(s.standby, admin.EventResource, "resource-failed").Reason, "disk did not start", "start_timeout is 2s")
			s.wantCalls(did(s.active, "stop", "disk"), did(s.standby, "start", "disk"), did(s.standby, "stop", "disk"), did(s.active, "start", "disk"))
			s.wantFenced()
			if s.childRuns(s.standby) {
				t.Error("the agent's child has outlived it")
			}
			if size := len(s.standby.Stderr()); size > 64<<10 {
				t.Errorf("the log has grown to %d bytes", size)
			}
		})
	}
}

// childRuns looks at the process that a stub has named in the file "child".
func (s *site) childRuns(n *testbed.Node) bool {
	s.t.Helper()
	pid := strings.TrimSpace(read(s.t, filepath.Join(n.Dir, "child")))
	if pid == "" {
		s.t.Fatal("the agent has named no child")
	}
	// A zombie has no command line.
	command, _ := os.ReadFile(filepath.Join("/proc", pid, "cmdline"))
	return len(command) > 0
}

func TestWhatAStartForksLivesOnAndHoldsNothingUp(t *testing.T) {
	t.Parallel()
	s := newSite(t, testbed.Options{})
	s.Options.Targets[0].YAML = longGrace
	s.start(stub("disk"))
	// The child keeps the agent's output open, and ends with the test's directory.
	s.stubs.Before(s.standby, "disk", "start", `while [ -d "$dir" ]; do sleep 0.5; done & echo $! >"$dir/child"`)
	s.switchover(s.standby)
	s.standby.Kill()
	s.standby.Start()
	s.standby.WaitRole(only, "active")
	if !s.childRuns(s.standby) {
		t.Error("the service that the agent forked has ended")
	}
	s.wantCalls(did(s.active, "stop", "disk"), did(s.standby, "start", "disk"))
}

func TestOneProbeThatHangsRestartsNothing(t *testing.T) {
	t.Parallel()
	s := newSite(t, testbed.Options{})
	s.start(stub("disk", "monitor_timeout: 2s", "failures: 1"))
	stayed := unmoved(s.active)
	s.stubs.Before(s.active, "disk", "monitor", `mv "$dir/disk.monitor" "$dir/hung"; exec sleep 600`)
	s.Eventually("a probe hangs", func() bool { return read(t, filepath.Join(s.active.Dir, "hung")) != "" })
	s.Throughout(4*time.Second, "the target stays", stayed)
	s.WaitHealthy()
	s.wantUndisturbed()
}

func TestAFenceAgentThatHangsGivesWayToTheNextLevel(t *testing.T) {
	t.Parallel()
	s := newSite(t, testbed.Options{})
	hanging := filepath.Join(s.Dir, "fence_hanging")
	testbed.WriteScript(t, hanging, "#!/bin/sh\ngrep -qx action=off && exec sleep 600\nexit 0\n")
	s.fenceAll(fmt.Sprintf("{agent: %q, timeout: 2s}", hanging), s.pdu.Level())
	s.start(stub("disk"))
	s.active.Freeze()
	s.standby.WaitRole(only, "active")
	s.wantFenced(s.active)
	wantText(t, "the log", s.standby.Stderr(), "fence_hanging", "timed out after 2s")
}

func TestAParameterReachesItsAgentAsItIs(t *testing.T) {
	t.Parallel()
	s := newSite(t, testbed.Options{})
	trap := filepath.Join(s.Dir, "shell-was-here")
	value := fmt.Sprintf("it's \"quoted\" $(touch %s) `touch %[1]s`\n; touch %[1]s \\ *", trap)
	for _, n := range s.Nodes {
		s.stubs.Before(n, "disk", "start", `printf %s "$OCF_RESKEY_note" >"$dir/note"`)
	}
	s.start(stub("disk", fmt.Sprintf("params: {note: %q}", value)))
	if got := read(t, filepath.Join(s.active.Dir, "note")); got != value {
		t.Errorf("the agent got %q, want %q", got, value)
	}
	if _, err := os.Stat(trap); err == nil {
		t.Error("a shell has read the value")
	}

	// A fence agent would take a second line for another parameter.
	s.fenceAll(fmt.Sprintf(`{agent: %q, params: {plug: "1\naction=reboot"}}`, s.pdu.Agent))
	s.active.WriteConfig(s.ConfigText())
	if r := s.check(s.active); r.Code == 0 || !hasAll(r.Stdout+r.Stderr, "params.plug", "line") {
		t.Errorf("check exited with %d:\n%s%s", r.Code, r.Stdout, r.Stderr)
	}
}

// wantNoLeak looks for a secret in all that the daemons log, keep and show.
func (s *site) wantNoLeak(secret string) {
	s.t.Helper()
	texts := map[string]string{}
	for _, command := range []string{"status", "status --json", "events --all", "events --all --json"} {
		r := s.Ctl(strings.Fields(command)...)
		texts["hamonctl "+command] = r.Stdout + r.Stderr
	}
	for _, n := range s.Nodes {
		texts[n.Name+"'s log"], texts[n.Name+"'s events"] = n.Stderr(), read(s.t, filepath.Join(n.Dir, "data", "events.jsonl"))
		if n.Running() {
			_, texts[n.Name+"'s metrics"] = n.Get("/metrics")
			texts["hamonctl check"] = s.check(n).Stdout
		}
	}
	texts["the journal"] = read(s.t, s.DevicePath(only))
	for where, text := range texts {
		if text == "" || strings.Contains(text, secret) {
			s.t.Errorf("%s is empty, or gives the secret away", where)
		}
	}
}

func TestSecretsAreShownNowhere(t *testing.T) {
	t.Parallel()
	const secret = "open-Sesame-7"
	s := newSite(t, testbed.Options{})
	s.Options.YAML = "log: {level: debug}"
	file, blabbing := filepath.Join(s.Dir, "secret"), filepath.Join(s.Dir, "fence_blabbing")
	rig.Must(t, os.WriteFile(file, []byte(secret+"\n"), 0o600))
	testbed.WriteScript(t, blabbing, `#!/bin/sh
cat /proc/$$/cmdline /proc/$$/environ /proc/$PPID/cmdline /proc/$PPID/environ >>"$0.listed"
tee -a "$0.input" >&2
exit 1
`)
	s.fenceAll(fmt.Sprintf("{agent: %q, secret_files: {password: %q}}", blabbing, file), s.pdu.Level())
	s.start(stub("disk", "params: {password: "+secret+"}"))
	s.stubs.Before(s.standby, "disk", "start", `echo "ocf-exit-reason:login refused for $OCF_RESKEY_password" >&2; exit 1`)
	s.active.Freeze()
	wantText(t, "the reason", s.waitDecision(s.standby, failover.ResourceFailed).Reason, "login refused for")
	s.waitProblem("fence_blabbing", "password=")

	s.wantNoLeak(secret)
	wantText(t, "the agent's input", read(t, blabbing+".input"), "password="+secret)
	if listed := read(t, blabbing+".listed"); !strings.Contains(listed, blabbing) || strings.Contains(listed, secret) {
		t.Error("the process list lacks the agent, or has the secret")
	}
}
