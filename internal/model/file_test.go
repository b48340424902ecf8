package model

import (
	"encoding/json"
	"os"
	"reflect"
	"regexp"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"

	"hamds/internal/admin"
)

const disk = "components:\n  - name: disk\n    mtbf: 1000h\n    mttr: 1h\n"

func changed(from, to string) string { return strings.Replace(disk, from, to, 1) }

var mistakes = map[string]string{
	"":                               "m:1: the file has no settings; it needs components",
	"components: []":                 "m:1: components: the model has nothing that fails",
	changed("1000h", "1000"):         `m:3: components[0].mtbf: "1000" has no unit`,
	changed("1000h", "1,000h"):       `m:3: components[0].mtbf: "1,000h" is not a time`,
	changed("1000h", "0h"):           "m:3: components[0].mtbf: the MTBF must be above zero",
	changed("1000h", "2000000y"):     "m:3: components[0].mtbf: \"2000000y\" is too long",
	changed(": 1h", ": 1001h"):       "m:4: components[0].mttr: the MTTR of",
	changed(": 1h", ": -1h"):         `m:4: components[0].mttr: "-1h" is not a time`,
	changed(": 1h", ": 1M"):          `m:4: components[0].mttr: "1M" has an unknown unit`,
	changed("mttr", "mtrr"):          `m:4: unknown key "mtrr" in components[0]; the nearest valid key is "mttr"`,
	changed("disk", `" "`):           "m:2: components[0].name: needs 1 to 63",
	disk + "    copies: 0":           "m:5: components[0].copies: 0 is too small",
	disk + "    need: 2":             "m:5: components[0].need: 2 is more than the 1 copies",
	disk + "    category: luck":      `m:5: components[0].category: "luck" is not a category`,
	disk + "    causes: [peer-dwon]": `m:5: components[0].causes[0]: "peer-dwon" is not a cause`,
	disk + "failovers: {count: NaN}": `m:5: failovers.count: "NaN" is not a number`,
	disk + "failovers: {each: 30}":   `m:5: failovers.each: "30" has no unit`,

	disk + "allowances: [{name: a, per_year: 366d}]":                                     "m:5: allowances[0].per_year: \"366d\" is more than a year",
	disk + "    causes: [stall]\nallowances: [{name: a, per_year: 1m, causes: [stall]}]": "m:6: allowances[0].causes[0]: line 5 already counts stall",
}

func TestEachMistakeIsToldOnceWithItsLine(t *testing.T) {
	for text, want := range mistakes {
		if _, err := parse("m", []byte(text)); err == nil || !strings.HasPrefix(err.Error(), want) || strings.Contains(err.Error(), "\n") {
			t.Errorf("%q gives %v, want %s", text, err, want)
		}
	}
}

func mustParse(t *testing.T, text string) Budget {
	t.Helper()
	b, err := parse("m", []byte(text))
	if err != nil {
		t.Fatal(err)
	}
	return b
}

func TestFileFromWindowsReadsTheSame(t *testing.T) {
	windows := strings.ReplaceAll(disk, "\n", "\r\n")
	wide, err := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(windows)
	if err != nil {
		t.Fatal(err)
	}
	for _, text := range []string{"\ufeff" + windows, wide} {
		if got := mustParse(t, text); !reflect.DeepEqual(got, mustParse(t, disk)) {
			t.Errorf("%q gives %+v", text, got)
		}
	}
}

func TestFailoversFollowFromRedundantComponentsUnlessCounted(t *testing.T) {
	for text, want := range map[string]string{
		disk + "failovers: {each: 1m}":                          "0.00",
		disk + "    copies: 2\nfailovers: {each: 1m}":           "8.76",
		disk + "    copies: 2\nfailovers: {each: 1m, count: 0}": "0.00",
		"failovers: {each: 1m, count: 2.5}":                     "2.50",
	} {
		published(t, text, mustParse(t, text).Forecast().FailoversPerYear, want)
	}
}

func TestHeadingOfAnOutage(t *testing.T) {
	f := mustParse(t, disk+"    category: physical\n    causes: [network]\nfailovers: {count: 1e6, each: 3s}").Forecast()
	for want, o := range map[string]admin.Outage{
		"operator": {Cause: "network", Category: "operator"}, "physical": {Cause: "network"}, "failovers": {Cause: "peer-down"}, "stall": {Cause: "stall"},
	} {
		if got := f.Heading(o); got != want {
			t.Errorf("%+v is under %s, want %s", o, got, want)
		}
	}
}

func TestSecondsBothWays(t *testing.T) {
	for text, want := range map[string]string{
		"73ms": "73 ms", "90 s": "90 s", "1h30m": "90 min", "1h 30min": "90 min", "2.5d": "60 h", "1y": "365 d", "5000000h": "571 y", "0s": "0 s", "99.96s": "100 s",
	} {
		if got, err := ParseSeconds(text); err != nil || got.String() != want {
			t.Errorf("%s is %v, %v; want %s", text, got, err, want)
		}
	}
	for _, text := range []string{"", "h", "1h30", "1e3h", "1.h", "1 000h", "1h-"} {
		if got, err := ParseSeconds(text); err == nil {
			t.Errorf("%q passes for %v", text, got)
		}
	}
}

func FuzzParse(f *testing.F) {
	for text := range mistakes {
		f.Add([]byte(text))
	}
	for _, name := range []string{"classic-pair.yaml", "raft.yaml"} {
		raw, err := os.ReadFile("../../configs/models/" + name)
		if err != nil {
			f.Fatal(err)
		}
		f.Add(raw)
	}
	located := regexp.MustCompile(`^m:[1-9]\d*: `)
	f.Fuzz(func(t *testing.T, raw []byte) {
		b, err := parse("m", raw)
		if err != nil {
			if !located.MatchString(err.Error()) {
				t.Fatalf("no line in: %v", err)
			}
			return
		}
		forecast := b.Forecast()
		if _, err := json.Marshal(forecast); err != nil || forecast.Availability < 0 || forecast.Availability > 1 || forecast.Class < 0 {
			t.Fatalf("got %+v, %v", forecast, err)
		}
	})
}
