package backup

import (
	"crypto/rand"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"hamds/backup"
	"hamds/internal/rig"
	"hamds/internal/testbed"
)

// hook notes its call, and then does what the file of its step says.
const hook = `#!/bin/sh
cd "${0%/*}" || exit
echo "$1:$HAMDS_NODE" >>calls
. "./$1"
`

// commands are a target's before, backup and after commands.
type commands struct {
	t   *testing.T
	dir string
}

func (c commands) path(name string) string { return filepath.Join(c.dir, name) }

func (c commands) set(name, text string) {
	c.t.Helper()
	// A command may read it at any moment.
	rig.Must(c.t, os.WriteFile(c.path("next"), []byte(text), 0o600))
	rig.Must(c.t, os.Rename(c.path("next"), c.path(name)))
}

func (c commands) read(name string) string {
	text, _ := os.ReadFile(c.path(name))
	return strings.Join(strings.Fields(string(text)), " ")
}

// want checks the calls since it was last called.
func (c commands) want(n *testbed.Node, steps ...string) {
	c.t.Helper()
	if got, want := c.read("calls"), strings.Join(steps, ":"+n.Name+" ")+":"+n.Name; got != want {
		c.t.Fatalf("the commands were %q, want %q", got, want)
	}
	c.set("calls", "")
}

func TestCommandSource(t *testing.T) {
	t.Parallel()
	c, content := commands{t, t.TempDir()}, make([]byte, 100<<10)
	_, _ = rand.Read(content) // It never fails.
	testbed.WriteScript(t, c.path("hook"), hook)
	const whole, half = "cat content", "head -c 50000 content; echo 'bad sector' >&2; exit 3"
	c.set("content", string(content))
	c.set("before", "")
	c.set("backup", half)
	c.set("after", "")
	s := plan(t, testbed.Options{Targets: []testbed.Target{{
		YAML: fmt.Sprintf("backup: {before: [%[1]q, before], command: [%[1]q, backup], after: [%[1]q, after]}", c.path("hook")),
	}}})
	run := func() *testbed.Process { return s.StartCtl("backup", "run", "--source", "command") }

	s.StartAll()
	s.waitProblem("has failed to back up", "exited with 3", "bad sector")
	active, standby := s.Pair(only)
	s.waitEvent(active, "backup-failed", "bad sector")
	if all := s.list("--source", "command"); len(all) != 0 {
		t.Fatalf("half of the output is listed as %+v", all)
	}
	c.set("backup", whole)
	s.waitBackedUp()
	good := s.list("--source", "command")[0]
	c.set("calls", "")

	for script, complaint := range map[string]string{
		half: "exited with 3", "cat absent": "absent", "true": "wrote nothing", "cat content; kill -9 $$": "the backup command failed",
	} {
		c.set("backup", script)
		expect(t, finish(run()), 1, complaint)
		c.want(active, "before", "backup", "after")
	}
	c.set("before", "exit 4")
	expect(t, finish(run()), 1, "the before command failed", "exited with 4")
	c.want(active, "before", "after")
	c.set("before", "")

	midway := func() (ctl *testbed.Process, pid int) {
		c.set("pid", "")
		c.set("backup", "head -c 50000 content; echo $$ >pid; exec sleep 600")
		ctl = run()
		s.Eventually("the command is half way", func() bool {
			pid, _ = strconv.Atoi(c.read("pid"))
			return pid > 0
		})
		return ctl, pid
	}
	ctl, pid := midway()
	s.moveTo(only, standby)
	expect(t, finish(ctl), 1, "has left "+active.Name)
	s.Eventually("the command has ended", func() bool { return gone(pid) })
	c.want(active, "before", "backup", "after")

	active = standby
	s.waitBackedUp()
	ctl, pid = midway()
	active.Kill()
	expect(t, finish(ctl), 1, active.Name)
	s.Eventually("the command has ended with its daemon", func() bool { return gone(pid) })
	active.Start()
	s.Eventually("the after command is made up", func() bool { return strings.Contains(c.read("calls"), "after") })
	c.want(active, "before", "backup", "after")

	if all := s.list("--source", "command"); len(all) != 1 {
		t.Fatalf("want only %s, got %+v", good.ID, all)
	}
	s.Destroy()
	for _, args := range [][]string{{"latest", "--source", "command"}, {good.ID, "--stream"}} {
		if r := s.tryRestore(args...); r.Code != 0 || r.Stdout != string(content) {
			t.Fatalf("restore %v exited with %d, and wrote %d bytes that should be the %d of the command: %s", args, r.Code, len(r.Stdout), len(content), r.Stderr)
		}
	}
	blocks := s.objects(backup.SourceCommand, "blocks/"+good.ID+"/*")
	last := blocks[len(blocks)-1]
	rig.Must(t, os.Remove(last))
	r := s.tryRestore("latest", "--source", "command")
	if expect(t, r, 1, good.ID+"/"+filepath.Base(last), "nothing was written"); r.Stdout != "" {
		t.Errorf("%d bytes of a backup that is not whole were written", len(r.Stdout))
	}
}
