package main

import (
	"fmt"
	"os"
	"strings"
	"testing"

	"hamds/internal/model"
	"hamds/internal/testbed"
)

const classicPair = "../../configs/models/classic-pair.yaml"

// unconfigured runs a command line with a config that does not exist.
func unconfigured(t *testing.T, c *testbed.Cluster, line string) testbed.Result {
	t.Helper()
	return answering(t, c, "", append(strings.Fields(line), "--config", c.Config.Path+".missing")...)
}

func TestPlanNeedsNoConfig(t *testing.T) {
	c := testbed.Plan(t, testbed.Options{})
	const part = " --mtbf 500h --mttr 5h"
	for line, texts := range map[string][]string{
		"budget " + classicPair:                                               {"489.36 minutes a year: 99.907%, class 3", "largest term is disk reorganisation"},
		"budget --failover 3s --json " + classicPair:                          {`"downtime_minutes": 399.35`, `"availability": 0.99924`, `"class": 3`},
		"spares --active 4 --spares 4 --json" + part:                          {`"availability": 0.99999989`},
		"spares --active 4 --spares 4 --failover 3s" + part:                   {"70.1 a year of 3 s each, cost 3.5 min", "largest term is failovers"},
		"layout --destinations 8 --layout chained --json" + part:              {`"availability": 0.9982`, `"unavailable": 0.0017`},
		"layout --destinations 8 --layout erasure --groups 2 --data 3" + part: {"1.33 times the space", "16 of 28", "0.002536"},
		"read-time --destinations 20 --min 1 --max 5 --json":                  {`"best_k": 19`, `"k": 20`, `"mean"`},
		"read-time --destinations 6 --min 4s --max 40000ms --survive 2":       {"k = 6 is fastest, and survives no loss", "data: 4", "5.89 s"},
	} {
		expect(t, unconfigured(t, c, "plan "+line), 0, texts...)
	}
	expect(t, unconfigured(t, c, "plan budget --measured "+classicPair), exitFailure, "MDSD_CONFIG")
	expect(t, unconfigured(t, c, "plan budget ../../configs/pair.yaml"), exitFailure, `unknown key "cluster"`)
}

func TestWrongUsageOfPlanAndOutages(t *testing.T) {
	c := testbed.Plan(t, testbed.Options{})
	const part = " --mtbf 500h --mttr 5h"
	for line, want := range map[string]string{
		"plan budget": "one model FILE",
		"plan budget --measured --failover 1s " + classicPair:            "only one of",
		"plan spares --active 4" + part:                                  "needs --spares",
		"plan spares --active 0 --spares 1" + part:                       "1 to 1024 active",
		"plan spares --active 4 --spares 1 --mtbf 500 --mttr 5h":         "has no unit",
		"plan spares --active 4 --spares 1 --mtbf 5h --mttr 6h":          "above the MTBF",
		"plan layout --destinations 8 --layout erasure" + part:           "needs --data",
		"plan layout --destinations 8 --layout mirror --groups 3" + part: "do not divide",
		"plan read-time --destinations 6 --min 5 --max 4":                "above the longest",
		"plan read-time --destinations 6 --min 5 --max 9s":               "a unit to both",
		"plan read-time --destinations 6 --min NaN --max 9":              "--min",
		"plan read-time --measure --min 1":                               "takes the place",
		"plan read-time --measure --size 1GiB":                           "to 16MiB",
		"outages --csv --json":                                           "only one of",
		"outages --html --csv":                                           "name of a file",
		"outages --since 1d --until 2d":                                  "must be after",
		"outages --since 9999-01-01":                                     "in the future",
		"outages --goal 100":                                             "like 99.99",
		"outages anotate 1":                                              "takes no arguments",
		"outages annotate 1":                                             "needs --category",
		"outages annotate 0 --planned":                                   "not the ID",
		"outages annotate 1 --planned false":                             "--planned=false",
		"outages annotate 1 --category luck":                             "not a category",
	} {
		expect(t, unconfigured(t, c, line), exitUsage, want)
	}
}

func TestReadTimeMeasuresTheDestinations(t *testing.T) {
	dirs := []string{t.TempDir(), t.TempDir(), t.TempDir()}
	c := testbed.Plan(t, testbed.Options{YAML: fmt.Sprintf("backup: {destinations: [\"file://%s\"]}\n", strings.Join(dirs, `", "file://`))})
	times := decode[model.ReadTimes](t, c.MustCtl("plan", "read-time", "--measure", "--rounds", "2", "--size", "8KiB", "--survive", "2", "--json"))
	if len(times.Rows) != 3 || times.AdvisedK != 1 || times.Rows[0].Mean <= 0 {
		t.Errorf("got %+v", times)
	}
	expect(t, c.Ctl("plan", "read-time", "--measure", "--timeout", "1ns"), exitFailure, "raise --timeout")
	for _, dir := range dirs {
		if left, err := os.ReadDir(dir); err != nil || len(left) > 0 {
			t.Errorf("%s has %v, %v", dir, left, err)
		}
	}
}
