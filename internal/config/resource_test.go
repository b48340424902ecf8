package config

import (
	"strings"
	"testing"
	"time"
)

// withResources puts the first resource on line 10.
func withResources(resources ...string) string {
	return edit("one}", "one, fence: [{type: manual}]}", "two}", "two, fence: [{type: manual}]}") +
		"    resources:\n      - {" + strings.Join(resources, "}\n      - {") + "}\n"
}

func secondTarget(resource string) string {
	return "  - {name: mdt1, restart_grace: 0s, journal: {type: disk, path: shared.img}, resources: [{" + resource + "}]}\n"
}

const (
	poolResource    = `name: pool, type: ocf, agent: "ocf:heartbeat:ZFS"`
	lustreResource  = "name: mdt, type: mount, device: mdt0/mdt, path: mnt, fstype: lustre"
	unitResource    = "name: exporter, type: systemd, unit: exporter@a.service"
	addressResource = "name: vip, type: address, cidr: 2001:db8::a/64, interface: eth0"
)

func TestResourceDefaults(t *testing.T) {
	c := mustParse(t, withResources(poolResource+`, params: {Pool_1: "a'\"\nb"}, stop_timeout: 7s`, lustreResource, unitResource, addressResource,
		`name: data, type: mount, device: LABEL=my data, path: /data, fstype: ext4, clear_mmp: true`)+secondTarget(poolResource))
	const s = time.Second
	got := c.Targets[0].Resources
	equal(t, got[0].Params, Params{"Pool_1": "a'\"\nb"})
	equal(t, got[1], Resource{
		Name: "mdt", Type: "mount", Device: "mdt0/mdt", Path: "/etc/x/mnt", FSType: "lustre",
		StartTimeout: 300 * s, StopTimeout: 300 * s, MonitorTimeout: 20 * s, MonitorInterval: 5 * s, Failures: 2,
	})
	equal(t, []time.Duration{got[0].StopTimeout, got[4].StartTimeout, c.Targets[1].RestartGrace}, []time.Duration{7 * s, 120 * s, 0})
	equal(t, []string{got[4].Device, got[0].Instance, c.Targets[1].Resources[0].Instance}, []string{"LABEL=my data", "", "mdt1.pool"})

	pair := Target{Resources: []Resource{got[1], got[3]}}
	equal(t, []time.Duration{pair.StopBudget(), Target{}.StopBudget()}, []time.Duration{367 * s, 0})
}

func TestResourceFaults(t *testing.T) {
	changed := func(resource, old, with string) string { return withResources(strings.Replace(resource, old, with, 1)) }
	for _, c := range []struct{ text, want string }{
		{changed(poolResource, "type: ocf", "type: lsb"), `10: targets[0].resources[0].type: "lsb" is not valid`},
		{withResources(poolResource + ", unit: a.service"), "unit: belongs to type systemd"},
		{withResources(unitResource + ", clear_mmp: false"), "clear_mmp: belongs to type mount"},
		{changed(lustreResource, ", fstype: lustre", ""), "fstype: is required for type mount"},
		{changed(lustreResource, "path: mnt", "path: "), "path: is required for type mount"},
		{changed(lustreResource, "fstype: lustre", "fstype: "), "fstype: is required for type mount"},
		{changed(poolResource, "heartbeat", ".."), "is not an agent's name"},
		{changed(poolResource, "ZFS", "a/../../x"), "is not an agent's name"},
		{withResources(poolResource + ", params: {a-b: c}"), "cannot be part of a variable's name"},
		{withResources(poolResource + `, params: {a: "b\0"}`), "has a NUL"},
		{withResources(poolResource + ", params: {CRM_meta_timeout: 1}"), "is set by the daemon"},
		{changed(lustreResource, "mdt0/mdt", "-a"), `"-a" is not a device`},
		{changed(lustreResource, "mdt0/mdt", "./disk"), "is not a device"},
		{changed(lustreResource, "lustre", "ext4"), "would be a ZFS dataset"},
		{changed(lustreResource, "mnt", "/"), "cannot be a mount point"},
		{withResources(lustreResource + ", clear_mmp: true"), "works only on ext4 and ldiskfs"},
		{withResources(lustreResource + ", options: -l"), "is not a list of mount options"},
		{withResources(lustreResource + `, options: "ro,bind"`), "does not mount the device itself"},
		{changed(unitResource, "exporter@a", "-H"), "is not a unit"},
		{changed(unitResource, "@a", "@"), "is not a unit"},
		{changed(addressResource, "/64", ""), "is not an address with a prefix length"},
		{changed(addressResource, "::a", "::"), "is a network"},
		{changed(addressResource, "2001:db8", "ff02"), "cannot float"},
		{changed(addressResource, "eth0", "eth0/x"), "is not an interface's name"},
		{withResources(addressResource + ", lifetime: 2500ms"), "is not whole seconds"},
		{strings.Replace(withResources(addressResource), "127.0.0.1:7402", "[2001:db8::a]:7402", 1), "is the address of node mds2"},
		{withResources(poolResource, poolResource), `11: targets[0].resources[1].name: "pool" repeats line 10`},
		{withResources(unitResource) + secondTarget(unitResource), "11: targets[1].resources[0].unit: the unit exporter@a.service is already used on line 10"},
		{withResources(addressResource) + secondTarget(strings.Replace(addressResource, "::a/64", ":0::A/128", 1)), "is already used on line 10"},
		{withResources(lustreResource) + secondTarget("name: m, type: mount, device: /dev/b, path: /etc/x/mnt/, fstype: xfs"), "is already used on line 10"},
	} {
		_, err := parse("/etc/x/mdsd.yaml", []byte(c.text))
		if err == nil || !strings.Contains(err.Error(), c.want) || strings.Contains(err.Error(), "\n") {
			t.Errorf("got %v, want one problem with %q", err, c.want)
		}
	}
}
