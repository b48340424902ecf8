package config

import (
	"encoding/binary"
	"os"
	"path/filepath"
	"reflect"
	"regexp"
	"strings"
	"testing"
	"time"
	"unicode/utf16"

	"hamds/heartbeat"
)

const smallest = `cluster: lab
credentials: pki
nodes:
  - {name: mds1, address: "127.0.0.1:7401", data_dir: one}
  - {name: mds2, address: "127.0.0.1:7402", data_dir: two}
targets:
  - name: mdt0
    journal: {type: disk, path: shared.img, size: 1GiB}
`

// edit returns smallest with each old text replaced by the new one after it.
func edit(oldNew ...string) string {
	text := smallest
	for i := 0; i < len(oldNew); i += 2 {
		if !strings.Contains(text, oldNew[i]) {
			panic("nothing to edit: " + oldNew[i])
		}
		text = strings.Replace(text, oldNew[i], oldNew[i+1], 1)
	}
	return text
}

func mustParse(t *testing.T, text string) *Config {
	t.Helper()
	c, err := parse("/etc/x/mdsd.yaml", []byte(text))
	if err != nil {
		t.Fatal(err)
	}
	return c
}

func equal[T any](t *testing.T, got, want T) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Errorf("got  %+v\nwant %+v", got, want)
	}
}

func wantError(t *testing.T, err error, part string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), part) {
		t.Errorf("got error %v, want one with %q", err, part)
	}
}

func TestDefaultsAndRelativePaths(t *testing.T) {
	got := mustParse(t, smallest)
	equal(t, got, &Config{
		Path: "/etc/x/mdsd.yaml", Cluster: "lab", Credentials: "/etc/x/pki", SessionTimeout: 30 * time.Second,
		Log: Log{"info", "text"}, Heartbeat: Heartbeat{Profile: "standard"}, CheckpointsAtOnce: 2,
		Nodes: []Node{
			{Name: "mds1", Address: "127.0.0.1:7401", DataDir: "/etc/x/one"},
			{Name: "mds2", Address: "127.0.0.1:7402", DataDir: "/etc/x/two"},
		},
		Targets: []Target{{
			Name: "mdt0", Nodes: []string{"mds1", "mds2"}, RestartGrace: 10 * time.Second, FailbackDelay: 30 * time.Second,
			Journal: Journal{Type: "disk", Path: "/etc/x/shared.img", Size: 1 << 30, Timeout: 5 * time.Second},
		}},
		fingerprint: got.fingerprint,
	})
}

func TestExample(t *testing.T) {
	c, err := Load("../../configs/pair.yaml")
	if err != nil {
		t.Fatal(err)
	}
	credentials, _ := filepath.Abs("../../configs/pki")
	equal(t, c.Credentials, credentials)
	equal(t, c.Nodes[1].Serial, &Serial{Device: "/dev/ttyUSB0", Baud: 115200, Peer: "mds1"})
	equal(t, c.Heartbeat.ReferenceHosts, []string{"192.0.2.1", "192.0.2.53:53"})
}

func TestEveryKeyIsDocumented(t *testing.T) {
	page, err := os.ReadFile("../../docs/configuration.md")
	if err != nil {
		t.Fatal(err)
	}
	var check func(reflect.Type)
	check = func(section reflect.Type) {
		for section.Kind() == reflect.Pointer || section.Kind() == reflect.Slice {
			section = section.Elem()
		}
		if section.Kind() != reflect.Struct {
			return
		}
		for _, field := range keyedFields(section) {
			if !regexp.MustCompile("(?m)^\\| `(\\w+\\.)*" + field.Tag.Get("key") + "[`.]").Match(page) {
				t.Errorf("no table row for the key of %s.%s", section.Name(), field.Name)
			}
			check(field.Type)
		}
	}
	check(reflect.TypeFor[Config]())
}

func asUTF16(text string, order binary.AppendByteOrder) string {
	var raw []byte
	for _, unit := range utf16.Encode([]rune(text)) {
		raw = order.AppendUint16(raw, unit)
	}
	return string(raw)
}

func TestSpellingsOfTheSameConfig(t *testing.T) {
	plain := edit("pki", "clés")
	crlf := strings.ReplaceAll(plain, "\n", "\r\n")
	for name, text := range map[string]string{
		"BOM":                "\ufeff" + plain,
		"CRLF":               crlf,
		"UTF-16LE":           asUTF16(crlf, binary.LittleEndian),
		"UTF-16BE":           asUTF16(plain, binary.BigEndian),
		"UTF-16LE with BOM":  asUTF16("\ufeff"+crlf, binary.LittleEndian),
		"UTF-16BE with BOM":  asUTF16("\ufeff"+plain, binary.BigEndian),
		"Latin-1 comment":    "# caf\xe9\n" + plain,
		"Shift-JIS comment":  "# \x82\xc2\x82\xac\x82\xcc\x90\xdd\x92\xe8\n" + plain,
		"document markers":   "---\n" + plain + "---\n",
		"empty sections":     plain + "log:\nheartbeat: ~\n",
		"key order":          strings.TrimPrefix(plain, "cluster: lab\n") + "cluster: lab\n",
		"tab before comment": plain + "session_timeout: 30 s\t# the default\n",
		"defaults": edit("pki", "./clés/", "1GiB", "1024 mib, timeout: 5000ms", "    journal", "    nodes: [mds1, mds2]\n    journal") +
			"heartbeat: {profile: standard}\nlog: {level: info}\n",
		"merge key": edit("pki", "clés", "- {name: mds1", "- &first {name: mds1", "{name: mds2", "{<<: *first, name: mds2"),
	} {
		t.Run(name, func(t *testing.T) { equal(t, mustParse(t, text), mustParse(t, plain)) })
	}
}

func TestNamesKeepTheirText(t *testing.T) {
	for _, name := range []string{"01", "no", "true", "1e3", "0x1F", "1.10", "1_000", "2024-01-02", "MDS"} {
		c := mustParse(t, edit("lab", name, "mds1", name, "    journal", "    nodes: [mds2, "+name+"]\n    journal"))
		equal(t, []string{c.Cluster, c.Nodes[0].Name, c.Targets[0].Nodes[1]}, []string{name, name, name})
	}
}

func TestSizes(t *testing.T) {
	for text, want := range map[string]int64{
		"32MiB": 32 << 20, "65536KiB": 64 << 20, "1.5GiB": 3 << 29, "010GiB": 10 << 30, "2TiB": 2 << 40,
		"40000KB": 40e6, "100 MB": 100e6, "0.1GB": 100e6, "1tb": 1e12,
	} {
		equal(t, mustParse(t, edit("1GiB", text)).Targets[0].Journal.Size, want)
	}
	shared := mustParse(t, smallest+"  - {name: mdt1, journal: {type: disk, path: ./shared.img}}\n")
	equal(t, shared.Targets[1].Journal, shared.Targets[0].Journal)
}

func TestAddressForms(t *testing.T) {
	for _, pair := range [][2]string{
		{`"[2001:db8::1]:7401", http: "[::]:9401"`, `"[2001:db8::2]:7401", http: "[::]:9401"`},
		{`"[fe80::1%eth0]:7401"`, `"[fe80::2%eth0]:7401"`},
		{`mds1.example.org:7401, http: "127.0.0.1:9401"`, `mds2:7401, http: "127.0.0.1:9401"`},
	} {
		c := mustParse(t, edit(`"127.0.0.1:7401"`, pair[0], `"127.0.0.1:7402"`, pair[1])+
			`heartbeat: {reference_hosts: [gw, "gw:22", "2001:db8::9", "[2001:db8::9]:22"]}`)
		written, _, _ := strings.Cut(pair[0], ",")
		equal(t, c.Nodes[0].Address, strings.Trim(written, `"`))
	}
}

func TestTiming(t *testing.T) {
	const ms = time.Millisecond
	for section, c := range map[string]struct {
		profile string
		change  func(*heartbeat.Timing)
	}{
		"{}":                                {"standard", func(*heartbeat.Timing) {}},
		"{profile: fast, short_probe: 0s}":  {"fast", func(t *heartbeat.Timing) { t.ShortProbe = 0 }},
		"{profile: classic, interval: 30s}": {"classic", func(t *heartbeat.Timing) { t.Beat, t.ProbeInterval = 30000*ms, 30000*ms }},
		"{interval: 500ms}":                 {"standard", func(t *heartbeat.Timing) { t.Beat, t.ProbeInterval = 500*ms, t.ProbeInterval/2 }},
		"{interval: 2s, probe_interval: 70ms, missed_beats: 4, network_probes: 5, secondary_probes: 6}": {"standard", func(t *heartbeat.Timing) {
			t.Beat, t.ProbeInterval, t.MissedBeats, t.NetworkProbes, t.SecondaryProbes = 2000*ms, 70*ms, 4, 5, 6
		}},
	} {
		want, _ := heartbeat.Profile(c.profile)
		c.change(&want)
		equal(t, mustParse(t, smallest+"heartbeat: "+section).Heartbeat.Timing(), want)
	}
}

func TestParamsKeepCaseAndText(t *testing.T) {
	type agent struct {
		Params  Params `key:"params"`
		Secrets Params `key:"secret_files" is:"path"`
		Enabled bool   `key:"enabled"`
	}
	var got struct {
		Top   agent   `key:"top"`
		Chain []agent `key:"chain"`
	}
	const body = `{params: {ipAddr: BMC1, a.b: 010, OFF: no, empty: ""}, secret_files: {Password: bmc.secret}, enabled: true}`
	r := newReport("f")
	decode([]byte("top: "+body+"\nchain: ["+body+"]"), "", &got, r)
	equal(t, r.err(), nil)
	resolvePaths(reflect.ValueOf(&got), "/etc/x")
	want := agent{Params{"ipAddr": "BMC1", "a.b": "010", "OFF": "no", "empty": ""}, Params{"Password": "/etc/x/bmc.secret"}, true}
	equal(t, got.Top, want)
	equal(t, got.Chain, []agent{want})

	decode([]byte("top:\n  enabled: yes\n  params: {a=b: 1, c: [1]}"), "", &got, r)
	wantError(t, r.err(), `f:2: top.enabled: "yes" is not valid; use true or false`)
	wantError(t, r.err(), `f:3: top.params: "a=b" is not a valid name`)
	wantError(t, r.err(), `f:3: top.params.c: needs a single value`)
}

func TestUnreadableFiles(t *testing.T) {
	dir := t.TempDir()
	large := filepath.Join(dir, "large")
	equal(t, os.WriteFile(large, []byte(smallest+strings.Repeat("#", maxFileSize)), 0o600), nil)
	for path, want := range map[string]string{dir: "not a regular file", large: "larger than 1 MiB", dir + "/absent": "--config"} {
		_, err := Load(path)
		wantError(t, err, want)
	}
}
