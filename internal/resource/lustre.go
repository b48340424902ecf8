package resource

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
)

// Recovery is a Lustre target's progress in taking its clients back.
type Recovery struct {
	// Status is INACTIVE, WAITING, WAITING_FOR_CLIENTS, RECOVERING or COMPLETE.
	Status                         string
	CompletedClients, TotalClients int
	RemainingSeconds               int
}

// underWay reports whether the target is still closed to new requests. It is false for nil.
func (r *Recovery) underWay() bool {
	return r != nil && slices.Contains([]string{"WAITING", "WAITING_FOR_CLIENTS", "RECOVERING"}, r.Status)
}

// parseRecovery returns nil for a text that states no status.
func parseRecovery(text string) *Recovery {
	var r Recovery
	for line := range strings.Lines(text) {
		key, value, _ := strings.Cut(line, ":")
		part, whole, _ := strings.Cut(value, "/")
		switch key {
		case "status":
			r.Status = oneLine(value)
		case "time_remaining":
			r.RemainingSeconds = count(value)
		case "completed_clients":
			r.CompletedClients = count(part)
			fallthrough
		case "connected_clients":
			// During recovery only connected_clients has the total.
			r.TotalClients = max(r.TotalClients, count(whole))
		}
	}
	if r.Status == "" {
		return nil
	}
	return &r
}

func count(text string) int {
	n, err := strconv.ParseUint(strings.TrimSpace(text), 10, 31)
	if err != nil {
		return 0
	}
	return int(n)
}

// Lustre has moved its parameters between these, release by release.
var lustreDirs = []string{"sys/fs/lustre", "proc/fs/lustre", "sys/kernel/debug/lustre"}

func (r sysroot) lustreParameter(elements ...string) (string, bool) {
	for _, dir := range lustreDirs {
		if text, err := os.ReadFile(r.path(dir, filepath.Join(elements...))); err == nil {
			return string(text), true
		}
	}
	return "", false
}

// lustreTarget returns the name, such as fs-MDT0000, of what is mounted, or "".
func (r sysroot) lustreTarget(e mountEntry, d device) string {
	// At a target's first mount, the option still has the label's ':' or '='.
	if name, ok := e.option("svname"); ok {
		return strings.NewReplacer(":", "-", "=", "-").Replace(name)
	}
	for _, dir := range lustreDirs {
		files, _ := filepath.Glob(r.path(dir, "osd-*/*/mntdev"))
		for _, file := range files {
			text, _ := os.ReadFile(file)
			if d.is(mountEntry{fstype: "lustre", source: strings.TrimSpace(string(text))}) {
				return filepath.Base(filepath.Dir(file))
			}
		}
	}
	return ""
}

func (r sysroot) recovery(target string) *Recovery {
	for _, service := range []string{"mdt", "obdfilter"} {
		if text, ok := r.lustreParameter(service, target, "recovery_status"); ok {
			return parseRecovery(text)
		}
	}
	return nil
}

// lustreHealth reads health_check, which speaks for the whole node. Releases
// that name the sick devices let the other targets off.
func (r sysroot) lustreHealth(target string) error {
	text, ok := r.lustreParameter("health_check")
	if !ok {
		return fmt.Errorf("there is no Lustre health_check under %s; is /sys hidden from the daemon?", r.path(lustreDirs[0]))
	}
	if strings.TrimSpace(text) == "healthy" || onlyOthersSick(text, target) {
		return nil
	}
	return &Fault{ThisNode, fmt.Errorf("the Lustre health_check says %q; see the kernel's log", oneLine(text))}
}

func onlyOthersSick(text, target string) bool {
	others := 0
	for line := range strings.Lines(text) {
		words := strings.Fields(line)
		switch {
		case slices.Equal(words, []string{"NOT", "HEALTHY"}):
		case len(words) == 4 && words[0] == "device" && target != "" && !strings.HasPrefix(words[1], target) &&
			(strings.Contains(words[1], "-MDT") || strings.Contains(words[1], "-OST")):
			others++
		default:
			return false
		}
	}
	return others > 0
}
