package resources

import (
	"encoding/json"
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"hamds/internal/admin"
	"hamds/internal/rig"
	"hamds/internal/testbed"
)

func TestStatusAndCheckShowTheResources(t *testing.T) {
	t.Parallel()
	s := startSite(t)
	s.wantScreen(0, "RESOURCE TYPE NODE STATE", "mdt0/disk ocf "+s.active.Name+" running", "mdt0/service ocf "+s.active.Name+" running")

	// The field names are spelt out here, as scripts spell them.
	type row struct{ Name, Type, Node, State, Detail string }
	var status struct {
		ObserveOnly *bool `json:"observe_only"`
		Targets     []struct{ Resources []row }
	}
	rig.Must(t, json.Unmarshal([]byte(s.MustCtl("status", "--json")), &status))
	want := []row{{"disk", "ocf", s.active.Name, "running", ""}, {"service", "ocf", s.active.Name, "running", ""}}
	if got := status.Targets[0].Resources; !slices.Equal(got, want) || status.ObserveOnly == nil || *status.ObserveOnly {
		t.Errorf("the JSON has %+v, want %+v and observe_only false", status, want)
	}

	s.stubs.Before(s.active, "service", "monitor", "echo ocf-exit-reason:one path is down >&2; exit 190")
	s.wantScreen(1, "mdt0/service ocf "+s.active.Name+" degraded", "one path is down")

	r := s.check(s.standby)
	if r.Code != 0 || !hasAll(r.Stdout, "resource disk of mdt0", "resource service of mdt0", "fence of "+s.active.Name) {
		t.Errorf("check exited with %d:\n%s", r.Code, r.Stdout)
	}
	t.Log(r.Stdout)
	s.stubs.Before(s.standby, "disk", "validate-all", "echo ocf-exit-reason:pool is not set >&2; exit 6")
	type finding struct{ Level, Subject, Message string }
	var checked struct{ Findings []finding }
	r = s.check(s.standby, "--json")
	rig.Must(t, json.Unmarshal([]byte(r.Stdout), &checked))
	if r.Code != 1 || !slices.ContainsFunc(checked.Findings, func(f finding) bool {
		return f.Level == "error" && f.Subject == "resource disk of mdt0" && strings.Contains(f.Message, "pool is not set")
	}) {
		t.Errorf("check exited with %d:\n%s", r.Code, r.Stdout)
	}
	s.wantUndisturbed()
}

func TestNotifyCommandsHearOfAFenceAndATakeover(t *testing.T) {
	t.Parallel()
	s := newSite(t, testbed.Options{})
	pager, pages := filepath.Join(s.Dir, "pager"), filepath.Join(s.Dir, "the pages; all of them")
	testbed.WriteScript(t, pager, "#!/bin/sh\nread -r event\nprintf '%s\\t%s\\n' \"$HAMDS_NODE $HAMDS_CODE\" \"$event\" >>\"$1\"\n")
	// One that hangs delays neither the takeover nor the other.
	s.Options.YAML = list("notify", `{command: [sleep, "600"], timeout: 1h}`, fmt.Sprintf("{command: [%q, %q], events: [fence, takeover]}", pager, pages))
	s.start(stub("disk"))
	s.active.Freeze()
	s.Eventually("the takeover is paged", func() bool { return strings.Contains(read(t, pages), "holder-dead") })

	var got []string
	for line := range strings.Lines(read(t, pages)) {
		variables, input, _ := strings.Cut(line, "\t")
		var e admin.Event
		rig.Must(t, json.Unmarshal([]byte(input), &e))
		if variables != e.Node+" "+e.Code || !strings.Contains(s.Node(e.Node).Stderr(), e.Reason) {
			t.Errorf("the page %q does not agree with itself, or with the log", line)
		}
		got = append(got, variables)
	}
	if want := []string{s.active.Name + " first-start", s.standby.Name + " fenced", s.standby.Name + " holder-dead"}; !slices.Equal(got, want) {
		t.Errorf("the pages are %q, want %q", got, want)
	}
}
