package config

import (
	"slices"
	"strings"
	"time"
)

// The types of journal.
const (
	DiskJournal = "disk"
	RaftJournal = "raft"
)

// MinVoters is the fewest members of a Raft journal that can survive the loss of one.
const MinVoters = 3

// Target is one metadata service.
type Target struct {
	Name string `key:"name" required:"true" is:"name"`
	// Nodes may run the target, in order of preference.
	Nodes   []string `key:"nodes" is:"name" min:"2" max:"16"`
	Journal Journal  `key:"journal" required:"true"`
	// Resources are started in order, and stopped in reverse.
	Resources []Resource `key:"resources" max:"32"`
	// RestartGrace is how long a daemon that has left resources running has to
	// come back before its node is fenced.
	RestartGrace time.Duration `key:"restart_grace" default:"10s" max:"1h"`
	// Failback returns the target to a more preferred node that has been ready for FailbackDelay.
	Failback      bool          `key:"failback"`
	FailbackDelay time.Duration `key:"failback_delay" default:"30s" max:"24h"`

	Backup *BackupCommand `key:"backup"`
}

// Journal says where a target keeps its records.
type Journal struct {
	Type string `key:"type" required:"true" oneof:"disk raft"`
	// Path is a block device or a file. Several targets may share one.
	Path string `key:"path" is:"path"`
	// Size is the bytes of the file to create, or 0. Targets that share a path
	// have the same.
	Size int64 `key:"size" is:"size" min:"32MiB"`
	// Timeout is how long one I/O may take before the journal counts as hung.
	Timeout time.Duration `key:"timeout" default:"5s" min:"10ms" max:"1h"`
}

func targetKey(i int, name string) string { return child(item("targets", i), name) }

func (c *Config) validateTargets(r *report) {
	r.unique(c.targetNames(), func(i int) string { return targetKey(i, "name") })
	for i := range c.Targets {
		target, key := &c.Targets[i], targetKey(i, "nodes")
		r.unique(target.Nodes, func(j int) string { return item(key, j) })
		for j, name := range target.Nodes {
			if node, ok := c.Node(name); !ok && c.nodesNamed(r) {
				r.add(item(key, j), "there is no node %q; use %s", name, choices(c.nodeNames()))
			} else if node.Witness {
				r.add(item(key, j), "%s is a witness, which serves nothing; take it off this list, since it votes in every Raft journal anyway", name)
			}
		}
		if len(target.Nodes) == 0 {
			// Each target prefers the next node, so that they spread.
			servers := c.nodesWhere(false)
			first := i % max(len(servers), 1)
			if target.Nodes = slices.Concat(servers[first:], servers[:first]); len(servers) < 2 && len(c.Nodes) >= 2 {
				r.add(key, "a target needs two nodes that are not witnesses")
			}
		}
		c.validateJournal(r, i)
	}
	c.shareSizes(r)
	c.validateResources(r)
}

func (c *Config) validateJournal(r *report, i int) {
	target := c.Targets[i]
	switch j := target.Journal; {
	case j.Type == DiskJournal && j.Path == "":
		r.add(targetKey(i, "journal.path"), "is required for a disk journal; name the shared device or file")
	case j.Type != RaftJournal:
	case j.Path != "":
		r.add(targetKey(i, "journal.path"), "is for a disk journal; a Raft journal lives in each member's data_dir")
	case j.Size != 0:
		r.add(targetKey(i, "journal.size"), "is for a disk journal; a Raft journal takes what it needs of data_dir")
	case len(c.Voters(target)) < MinVoters:
		r.add(targetKey(i, "journal.type"), "a Raft journal needs at least %d voters, and has only %s: two voters stop when either does; add a node with `witness: true`, or a third server",
			MinVoters, strings.Join(c.Voters(target), " and "))
	}
}

func (c *Config) nodesWhere(witness bool) (names []string) {
	for _, node := range c.Nodes {
		if node.Witness == witness {
			names = append(names, node.Name)
		}
	}
	return names
}

// Voters returns the members that a Raft journal of the target should have: its
// nodes, and the witnesses.
func (c *Config) Voters(t Target) []string { return slices.Concat(t.Nodes, c.nodesWhere(true)) }

// shareSizes gives a file one size, whichever of its targets states it.
func (c *Config) shareSizes(r *report) {
	stated := map[string]int{}
	for i, target := range c.Targets {
		if target.Journal.Size == 0 || target.Journal.Path == "" {
			continue
		}
		if first, ok := stated[target.Journal.Path]; !ok {
			stated[target.Journal.Path] = i
		} else if c.Targets[first].Journal.Size != target.Journal.Size {
			r.add(targetKey(i, "journal.size"), "differs from the size on line %d for the same file; state the whole file's size once",
				r.line(targetKey(first, "journal.size")))
		}
	}
	for i, target := range c.Targets {
		if first, ok := stated[target.Journal.Path]; ok {
			c.Targets[i].Journal.Size = c.Targets[first].Journal.Size
		}
	}
}
