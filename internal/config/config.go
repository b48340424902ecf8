// Package config reads the cluster's one YAML file. A Config that Load returns
// is complete and consistent: defaults are filled in, paths are absolute, and
// every name that it refers to exists. Otherwise the error lists the file's
// problems, each as file:line: cause.
//
// The structs are the schema. A field's tags say all that can be checked on
// one value:
//
//	key:"name"       the key in the file; a field without one is not read
//	required:"true"  the key must be given
//	default:"30s"    the value, as it would be written, when the key is not given
//	min, max         bounds on a number, duration or size, or on a list's length
//	oneof:"a b"      the only texts allowed
//	is:"name"        a cluster, node or target name
//	is:"path"        a path, relative to the file
//	is:"size"        an int64 of bytes, written with a unit
//
// On a list or on Params, is and oneof apply to each value. A pointer is nil
// when its key is not given. Rules that relate values go in the section's
// validate method, which Config.validate calls.
package config

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"
)

// Config is the whole file.
type Config struct {
	// Path is the absolute path of the file.
	Path string

	Cluster        string        `key:"cluster" required:"true" is:"name"`
	Credentials    string        `key:"credentials" required:"true" is:"path"`
	SessionTimeout time.Duration `key:"session_timeout" default:"30s" min:"1s" max:"1h"`
	Log            Log           `key:"log"`
	Heartbeat      Heartbeat     `key:"heartbeat"`
	Nodes          []Node        `key:"nodes" required:"true" min:"2" max:"16"`
	Targets        []Target      `key:"targets" required:"true" min:"1" max:"64"`
	// ObserveOnly reports what would be done to resources and nodes, and does none of it.
	ObserveOnly bool     `key:"observe_only"`
	Notify      []Notify `key:"notify" max:"8"`
	Backup      *Backup  `key:"backup"`
	// CheckpointsAtOnce bounds the checkpoints and backups that the cluster writes at one time.
	CheckpointsAtOnce int `key:"checkpoints_at_once" default:"2" min:"1" max:"64"`

	fingerprint uint64
}

// Log says what a daemon logs, and how.
type Log struct {
	Level  string `key:"level" default:"info" oneof:"debug info warn error"`
	Format string `key:"format" default:"text" oneof:"text json"`
}

// Params holds names and values for an external agent, exactly as written.
// Viper lower-cases the keys of plain maps, but not of a named type.
type Params map[string]string

// validate also fills in the defaults that depend on other values.
func (c *Config) validate(r *report) {
	c.Heartbeat.validate(r)
	c.validateNodes(r)
	c.validateTargets(r)
	c.validateFencing(r)
	c.validateNotify(r)
	c.validateBackup(r)
}

// Program returns the path of a command's program, or its bare name if it is to be searched for.
func (c *Config) Program(name string) string { return program(filepath.Dir(c.Path), name) }

// Node returns the node of that name.
func (c *Config) Node(name string) (Node, bool) {
	if i := slices.Index(c.nodeNames(), name); i >= 0 {
		return c.Nodes[i], true
	}
	return Node{}, false
}

// Target returns the target of that name.
func (c *Config) Target(name string) (Target, bool) {
	if i := slices.Index(c.targetNames(), name); i >= 0 {
		return c.Targets[i], true
	}
	return Target{}, false
}

// ChooseTarget returns the named target, or the only one if name is empty.
func (c *Config) ChooseTarget(name string) (Target, error) {
	if name == "" && len(c.Targets) == 1 {
		return c.Targets[0], nil
	}
	if target, ok := c.Target(name); ok {
		return target, nil
	}
	if name == "" {
		return Target{}, fmt.Errorf("%s has several targets; pass --target with %s", c.Path, choices(c.targetNames()))
	}
	return Target{}, fmt.Errorf("%s has no target %q; pass --target with %s", c.Path, name, choices(c.targetNames()))
}

// LocalNode returns the named node or, if name is empty, the one that has this
// host's full or short name.
func (c *Config) LocalNode(name string) (Node, error) {
	if name == "" {
		host, err := os.Hostname()
		if err != nil {
			return Node{}, fmt.Errorf("read this host's name: %w; pass --node with %s", err, choices(c.nodeNames()))
		}
		return c.nodeOfHost(host)
	}
	if node, ok := c.Node(name); ok {
		return node, nil
	}
	return Node{}, fmt.Errorf("%s has no node %q; pass --node with %s", c.Path, name, choices(c.nodeNames()))
}

func (c *Config) nodeOfHost(host string) (Node, error) {
	var similar []Node
	for _, node := range c.Nodes {
		if strings.EqualFold(node.Name, host) {
			return node, nil
		}
		// Two full names that share a first label are two hosts.
		if strings.EqualFold(node.Name, shortName(host)) || strings.EqualFold(shortName(node.Name), host) {
			similar = append(similar, node)
		}
	}
	if len(similar) != 1 {
		return Node{}, fmt.Errorf("this host's name, %q, does not pick out one node of %s; pass --node with %s",
			host, c.Path, choices(c.nodeNames()))
	}
	return similar[0], nil
}

func shortName(host string) string {
	short, _, _ := strings.Cut(host, ".")
	return short
}

func (c *Config) nodeNames() []string {
	names := make([]string, len(c.Nodes))
	for i, node := range c.Nodes {
		names[i] = node.Name
	}
	return names
}

func (c *Config) targetNames() []string {
	names := make([]string, len(c.Targets))
	for i, target := range c.Targets {
		names[i] = target.Name
	}
	return names
}
