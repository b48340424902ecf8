// Package monitoring tests the metrics, the alert rules and the dashboard's queries against
// a real Prometheus and real daemons.
package monitoring

import (
	"encoding/json"
	"os"
	"os/exec"
	"regexp"
	"slices"
	"strings"
	"testing"

	"go.yaml.in/yaml/v3"

	"hamds/internal/rig"
)

const (
	scrapeFile    = "../../configs/monitoring/prometheus.yaml"
	rulesFile     = "../../configs/monitoring/alerts.yaml"
	dashboardFile = "../../configs/monitoring/dashboard.json"
	casesFile     = "testdata/alerts_test.yaml"
	metricsPage   = "../../docs/monitoring.md"
	runbookPage   = "../../docs/runbook.md"
)

func read(t *testing.T, path string) string {
	t.Helper()
	text, err := os.ReadFile(path)
	rig.Must(t, err)
	return string(text)
}

// captures returns what a pattern's first group matches in a text, sorted, and each once.
func captures(pattern, text string) (found []string) {
	for _, match := range regexp.MustCompile(pattern).FindAllStringSubmatch(text, -1) {
		found = append(found, match[1])
	}
	slices.Sort(found)
	return slices.Compact(found)
}

func promtool(t *testing.T, stdin string, args ...string) {
	t.Helper()
	cmd := exec.CommandContext(t.Context(), rig.NeedProgram(t, "promtool", "prometheus"), args...)
	cmd.Stdin = strings.NewReader(stdin)
	if out, err := cmd.CombinedOutput(); err != nil {
		t.Errorf("promtool %s: %v\n%s", strings.Join(args, " "), err, out)
	}
}

type rule struct {
	Alert, Expr string
	Annotations struct{ Summary, Runbook string }
}

func rules(t *testing.T) (all []rule) {
	t.Helper()
	var file struct{ Groups []struct{ Rules []rule } }
	rig.Must(t, yaml.Unmarshal([]byte(read(t, rulesFile)), &file))
	for _, group := range file.Groups {
		all = append(all, group.Rules...)
	}
	if len(all) == 0 {
		t.Fatal("there are no rules")
	}
	return all
}

type dashboard struct {
	Panels []struct {
		Title, Type string
		Targets     []struct {
			Expr, LegendFormat string
			Datasource         struct{ UID string }
		}
	}
	Templating struct {
		List []struct{ Name, Type, Query string }
	}
}

func loadDashboard(t *testing.T) (d dashboard) {
	t.Helper()
	rig.Must(t, json.Unmarshal([]byte(read(t, dashboardFile)), &d))
	if len(d.Panels) == 0 {
		t.Fatal("there are no panels")
	}
	return d
}

func TestPromtoolPassesTheFiles(t *testing.T) {
	t.Parallel()
	promtool(t, "", "check", "config", scrapeFile)
	promtool(t, "", "check", "rules", "--lint-fatal", rulesFile)
	promtool(t, "", "test", "rules", casesFile)
}

func TestEveryAlertHasACaseAndARunbookEntry(t *testing.T) {
	cases, names := read(t, casesFile), []string{}
	for _, r := range rules(t) {
		names = append(names, r.Alert)
		if want := "/usr/share/doc/hamds/docs/runbook.md#" + strings.ToLower(r.Alert); r.Annotations.Runbook != want {
			t.Errorf("%s names the runbook %q, want %q", r.Alert, r.Annotations.Runbook, want)
		}
		fired := captures(`alertname="`+r.Alert+`"(.*)`, cases)
		if len(fired) == 0 {
			t.Errorf("%s fires in no case", r.Alert)
			continue
		}
		for _, label := range captures(`\$labels\.(\w+)`, r.Annotations.Summary) {
			if !strings.Contains(fired[0], ","+label+"=") {
				t.Errorf("the summary of %s has the label %s, which the alert lacks", r.Alert, label)
			}
		}
	}
	slices.Sort(names)
	if entries := captures(`(?m)^### (.*)`, read(t, runbookPage)); !slices.Equal(entries, names) {
		t.Errorf("the runbook has entries for\n%q, want\n%q", entries, names)
	}
}

func TestEveryQueryKeepsToTheChosenSourceAndCluster(t *testing.T) {
	for _, p := range loadDashboard(t).Panels {
		if p.Type != "row" && len(p.Targets) == 0 {
			t.Errorf("%s has no query", p.Title)
		}
		for _, q := range p.Targets {
			if q.Datasource.UID != "${datasource}" || strings.Count(q.Expr, "hamds_") != strings.Count(q.Expr, `{cluster="$cluster"`) {
				t.Errorf("%s asks %s for %s", p.Title, q.Datasource.UID, q.Expr)
			}
		}
	}
}
