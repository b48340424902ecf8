package node

import (
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"hamds/internal/config"
	"hamds/internal/target"
)

const (
	legacyVersion = 1
	legacyPrefix  = "holds-"
)

// A legacy is what a daemon leaves behind if it ends while the journal lists its node for
// a target's resources. The next must take all of it on: one that did not would leave them
// running unseen, and vouch for their having stopped. None of it outlives the kernel, so
// the file need not be synced.
type legacy struct {
	Version int    `json:"version"`
	Boot    string `json:"boot"`
	// Watchdog is the device that may be armed, if any.
	Watchdog string `json:"watchdog"`
	// Resources has, for each name, a hash of the keys that say what it is.
	Resources map[string]string `json:"resources"`
}

func legacyOf(self config.Node, t config.Target) legacy {
	watchdog, _ := self.Watchdog()
	l := legacy{Version: legacyVersion, Boot: target.KernelBoot(), Watchdog: watchdog.Device, Resources: map[string]string{}}
	for _, r := range t.Resources {
		identity := fmt.Sprintf("%q %q", []string{r.Type, r.Agent, r.Instance, r.Device, r.Path, r.Unit, r.CIDR, r.Interface}, map[string]string(r.Params))
		l.Resources[r.Name] = fmt.Sprintf("%x", sha256.Sum256([]byte(identity)))
	}
	return l
}

// disowned says how a config fails to take the legacy on, or is empty.
func (l legacy) disowned(cfg *config.Config, node, name string) string {
	self, _ := cfg.Node(node)
	t, _ := cfg.Target(name)
	if !slices.Contains(t.Nodes, node) {
		return "no longer gives " + name + " to " + node
	}
	next := legacyOf(self, t)
	if l.Watchdog != "" && next.Watchdog != l.Watchdog {
		return "no longer has the watchdog " + l.Watchdog
	}
	for _, resource := range slices.Sorted(maps.Keys(l.Resources)) {
		if next.Resources[resource] != l.Resources[resource] {
			return "drops or changes the resource " + resource
		}
	}
	return ""
}

// bequeaths reports whether a daemon is about to follow that can adopt the target's resources.
func (n *Node) bequeaths(t config.Target) bool {
	next := n.successor.Load()
	if next == nil || len(t.Resources) == 0 {
		return false
	}
	fault := legacyOf(n.self, t).disowned(next, n.self.Name, t.Name)
	if fault != "" {
		n.log.Warn("the resources are not left for the next daemon, whose config "+fault, "target", t.Name)
	}
	return fault == ""
}

func (n *Node) noteLegacy(t config.Target, held bool) {
	path := filepath.Join(n.self.DataDir, legacyPrefix+t.Name)
	var err error
	if held {
		// A rename keeps a crash from leaving half a file.
		draft := filepath.Join(n.self.DataDir, "draft-"+legacyPrefix+t.Name)
		text, _ := json.Marshal(legacyOf(n.self, t))
		if err = os.WriteFile(draft, text, 0o600); err == nil {
			err = os.Rename(draft, path)
		}
	} else if err = os.Remove(path); errors.Is(err, fs.ErrNotExist) {
		return
	}
	if err != nil {
		n.log.Error("the resources cannot be noted for a later daemon", "target", t.Name, "error", err)
	}
}

// checkLegacies keeps the daemon from starting with a config that disowns what the last
// has left. The peers then fence this node, as they do any that has resources and no daemon.
func (n *Node) checkLegacies(cfg *config.Config) error {
	entries, err := os.ReadDir(n.self.DataDir)
	if err != nil {
		return fmt.Errorf("data_dir: %w", err)
	}
	for _, entry := range entries {
		name, is := strings.CutPrefix(entry.Name(), legacyPrefix)
		if !is {
			continue
		}
		path := filepath.Join(n.self.DataDir, entry.Name())
		text, err := os.ReadFile(path)
		if err != nil {
			return fmt.Errorf("data_dir: %w", err)
		}
		// Only a loss of power damages the file, and that has ended what it speaks of.
		var l legacy
		if json.Unmarshal(text, &l) != nil || l.Boot != target.KernelBoot() {
			continue
		}
		if fault := l.disowned(cfg, n.self.Name, name); fault != "" {
			return fmt.Errorf("the last mdsd may have left the resources of %s running, and the config %s; "+
				"start mdsd with the old config and change it then, or stop the resources by hand and remove %s", name, fault, path)
		}
		n.inheritsWatchdog = n.inheritsWatchdog || l.Watchdog != ""
	}
	return nil
}
