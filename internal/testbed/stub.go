package testbed

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"hamds/internal/rig"
)

// A stub runs while its file is in the node's RunDir. A start makes the file
// before it looks for the others', so of two that overlap at least one notices.
const stubAgent = `#!/bin/sh
dir=${HA_RSCTMP%/*} name=$OCF_RESOURCE_INSTANCE
node=${dir##*/} state=$HA_RSCTMP/$name
case $1 in start | stop) echo "$node $1 $name" >>"$OCF_ROOT/calls" ;; esac
[ -e "$dir/$name.$1" ] && . "$dir/$name.$1"
case $1 in
start)
	: >"$state"
	for other in "${dir%/*}"/*/run/"$name"; do
		[ "$other" = "$state" ] || echo "$node started $name beside $other" >>"$OCF_ROOT/overlaps"
	done
	;;
stop) rm -f "$state" ;;
monitor) [ -e "$state" ] || exit 7 ;;
meta-data) echo '<resource-agent name="Stub"/>' ;;
esac
exit 0
`

// StubAgent is the agent of the resources that Stubs provides.
const StubAgent = "ocf:testbed:Stub"

// Stubs are OCF resources that need no root, and that a loss of power stops. The
// test fails if one is started while it runs on another node.
type Stubs struct {
	// Program is the agent's file.
	Program string

	cluster *Cluster
	root    string
}

// NewStubs gives StubAgent, in place of the system's agents, to daemons yet to start.
func (c *Cluster) NewStubs() *Stubs {
	c.t.Helper()
	s := &Stubs{cluster: c, root: filepath.Join(c.Dir, "ocf")}
	s.Program = filepath.Join(s.root, "resource.d", "testbed", "Stub")
	rig.Must(c.t, os.MkdirAll(filepath.Dir(s.Program), 0o700))
	WriteScript(c.t, s.Program, stubAgent)
	for _, n := range c.Nodes {
		n.Env = append(n.Env, "OCF_ROOT="+s.root)
	}
	c.t.Cleanup(func() {
		for _, overlap := range s.TakeOverlaps() {
			c.t.Error(overlap)
		}
	})
	return s
}

// Calls returns each start and stop that has begun, oldest first, as "mds1 start NAME".
func (s *Stubs) Calls() []string { return s.lines("calls") }

// TakeOverlaps returns the starts of a stub that ran elsewhere, and forgives them.
func (s *Stubs) TakeOverlaps() []string {
	s.cluster.t.Helper()
	overlaps := s.lines("overlaps")
	if len(overlaps) > 0 {
		rig.Must(s.cluster.t, os.Remove(filepath.Join(s.root, "overlaps")))
	}
	return overlaps
}

func (s *Stubs) lines(file string) []string {
	text, err := os.ReadFile(filepath.Join(s.root, file))
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		s.cluster.t.Error(err)
	}
	return strings.FieldsFunc(string(text), func(r rune) bool { return r == '\n' })
}

// Running reports whether a stub runs on a node.
func (s *Stubs) Running(n *Node, name string) bool {
	_, err := os.Stat(filepath.Join(n.RunDir(), name))
	return err == nil
}

// SetRunning starts or stops a stub behind the daemon's back.
func (s *Stubs) SetRunning(n *Node, name string, running bool) {
	n.t.Helper()
	if path := filepath.Join(n.RunDir(), name); running {
		rig.Must(n.t, os.WriteFile(path, nil, 0o600))
	} else {
		rig.Must(n.t, os.Remove(path))
	}
}

// Before has the agent run shell text first whenever it is called for that action
// on that node. The text finds the node's Dir in $dir.
func (s *Stubs) Before(n *Node, name, action, text string) {
	n.t.Helper()
	path := filepath.Join(n.Dir, fmt.Sprint(name, ".", action))
	rig.Must(n.t, os.WriteFile(path+".new", []byte(text+"\n"), 0o600))
	rig.Must(n.t, os.Rename(path+".new", path))
}
