package config

import (
	"path/filepath"
	"slices"
	"strings"
	"time"
)

// Notify is a command to run on events.
type Notify struct {
	// Command is the program as written, then its arguments.
	Command []string      `key:"command" required:"true" min:"1" max:"64"`
	Events  []string      `key:"events" min:"1" max:"64"`
	Timeout time.Duration `key:"timeout" default:"30s" min:"100ms" max:"1h"`

	dir string
}

// Program returns the command's path, or its bare name if it is to be searched for.
func (n Notify) Program() string { return program(n.dir, n.Command[0]) }

// Wants reports whether the command is to run on an event of that kind.
func (n Notify) Wants(kind string) bool {
	if len(n.Events) == 0 {
		return kind != "tier"
	}
	return slices.Contains(n.Events, kind)
}

// EventKinds returns the Event constants of package admin, which this package
// cannot import. A test in package notify holds the two together.
func EventKinds() []string {
	return []string{
		"started", "stopped", "reloaded", "tier", "verdict", "decision", "takeover", "release", "deposed",
		"paused", "resumed", "drained", "undrained", "member", "fault", "warning", "eviction", "fence", "resource", "recovery", "observe", "backup", "drill",
	}
}

func (c *Config) validateNotify(r *report) {
	for i := range c.Notify {
		n, key := &c.Notify[i], item("notify", i)
		n.dir = filepath.Dir(c.Path)
		checkCommand(r, child(key, "command"), n.Command)
		for j, kind := range n.Events {
			if err := checkOneOf(kind, strings.Join(EventKinds(), " ")); err != nil {
				r.add(item(child(key, "events"), j), "%v", err)
			}
		}
	}
}
