package config

import (
	"cmp"
	"time"
)

// The types of resource.
const (
	ResourceOCF     = "ocf"
	ResourceMount   = "mount"
	ResourceSystemd = "systemd"
	ResourceAddress = "address"
)

// Resource is something outside the daemon that runs where its target is
// active. Load fills in the timeouts, which depend on the type.
type Resource struct {
	Name string `key:"name" required:"true" is:"name"`
	Type string `key:"type" required:"true" oneof:"ocf mount systemd address"`

	// Agent is ocf:PROVIDER:TYPE.
	Agent  string `key:"agent"`
	Params Params `key:"params"`
	// Instance is the name under which an agent keeps its state, if that is not
	// Name: TARGET.NAME where an earlier target has the same name and agent.
	Instance string

	// Device is an absolute path, a tag such as LABEL=x, or a ZFS dataset.
	Device string `key:"device"`
	Path   string `key:"path" is:"path"`
	FSType string `key:"fstype" oneof:"ext4 xfs lustre"`
	// Options is the argument of mount -o.
	Options string `key:"options"`
	// ClearMMP allows multi-mount protection to be cleared after a confirmed power-off.
	ClearMMP bool `key:"clear_mmp"`

	Unit string `key:"unit"`

	CIDR      string `key:"cidr"`
	Interface string `key:"interface"`
	// Lifetime is how long the kernel keeps the address without a refresh, or 0
	// to derive that from the heartbeat's timing.
	Lifetime time.Duration `key:"lifetime" min:"2s" max:"1h"`

	StartTimeout    time.Duration `key:"start_timeout" min:"10ms" max:"1h"`
	StopTimeout     time.Duration `key:"stop_timeout" min:"10ms" max:"1h"`
	MonitorTimeout  time.Duration `key:"monitor_timeout" min:"10ms" max:"1h"`
	MonitorInterval time.Duration `key:"monitor_interval" default:"5s" min:"10ms" max:"1h"`
	// Failures is the bad probes in a row after which the resource has failed.
	Failures int `key:"failures" default:"2" min:"1" max:"100"`
}

// killWait is how long a killed operation has to disappear.
const killWait = 2 * time.Second

// WithDefaults returns the resource with a value for each timing key that has none.
func (res Resource) WithDefaults() Resource {
	start, stop, monitor := res.usualTimeouts()
	res.StartTimeout = cmp.Or(res.StartTimeout, start)
	res.StopTimeout = cmp.Or(res.StopTimeout, stop)
	res.MonitorTimeout = cmp.Or(res.MonitorTimeout, monitor)
	res.MonitorInterval = cmp.Or(res.MonitorInterval, 5*time.Second)
	res.Failures = cmp.Or(res.Failures, 2)
	return res
}

func (res Resource) usualTimeouts() (start, stop, monitor time.Duration) {
	const s = time.Second
	switch {
	case res.Type == ResourceAddress:
		return 5 * s, 5 * s, 5 * s
	case res.Type == ResourceSystemd:
		// Longer than systemd's own 90s, so that its account of a failure comes first.
		return 100 * s, 100 * s, 20 * s
	case res.FSType == "lustre", res.Params["fstype"] == "lustre", res.Agent == "ocf:lustre:Lustre":
		return 300 * s, 300 * s, 20 * s
	}
	// An agent, too, may be one that mounts and has to sit out multi-mount protection.
	return 120 * s, 60 * s, 20 * s
}

// StopBudget is the longest that an orderly stop of the target's resources can
// take: ending the operation that is under way, then each stop and the probe
// that confirms it, and ending the one that overruns.
func (t Target) StopBudget() time.Duration {
	if len(t.Resources) == 0 {
		return 0
	}
	budget := 2 * killWait
	for _, res := range t.Resources {
		// A probe that runs out of time is killed and tried once more.
		budget += res.StopTimeout + 2*(res.MonitorTimeout+killWait)
	}
	return budget
}
