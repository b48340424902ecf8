package main

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"hamds/internal/model"
	"hamds/internal/outage"
	"hamds/internal/testbed"
)

func TestOutagesOfAPair(t *testing.T) {
	budget, err := filepath.Abs(classicPair)
	if err != nil {
		t.Fatal(err)
	}
	c := testbed.Start(t, testbed.Options{Heartbeat: testbed.Steady})
	expect(t, c.Ctl("plan", "budget", budget, "--measured"), exitFailure, "no takeover")
	active, standby := c.Pair("")
	active.Kill()
	standby.WaitRole("", "active")
	var crash outage.Entry
	c.Eventually("the crash is in the account", func() bool {
		entries := decode[outage.Report](t, c.MustCtl("outages", "--json")).Outages
		at := slices.IndexFunc(entries, func(e outage.Entry) bool { return e.To == standby.Name && e.From == active.Name })
		if at >= 0 {
			crash = entries[at]
		}
		return at >= 0
	})
	if f := decode[model.Forecast](t, c.MustCtl("plan", "budget", budget, "--measured", "--json")); float64(f.FailoverSeconds) != crash.Seconds {
		t.Errorf("a failover takes %v, and the account has %+v", f.FailoverSeconds, crash)
	}

	id, page := fmt.Sprint(crash.ID), filepath.Join(t.TempDir(), "report.html")
	c.MustCtl("outages", "annotate", id, "--category", "operator", "--note", "=<b>")
	c.MustCtl("outages", "annotate", id, "--planned")
	expect(t, c.Ctl("outages", "annotate", "999", "--planned"), exitFailure, "no entry 999")
	expect(t, c.Ctl("outages", "--since", "30d", "--goal", "99.999", "--model", budget, "--html", page), 0, "reaches back only", " over", " planned ", "operator: =<b>")
	if text, err := os.ReadFile(page); err != nil || !strings.Contains(string(text), "=&lt;b&gt;") {
		t.Errorf("the page lacks the note: %v", err)
	}
	expect(t, c.Ctl("outages", "--csv", "--node", standby.Name), 0, ",operator,'=<b>,")
	expect(t, c.Ctl("outages", "--html", filepath.Dir(page)), exitFailure, "not a regular file")
	expect(t, c.Ctl("outages", "--html", c.Config.Path), exitFailure, "is not an HTML page")
	expect(t, c.Ctl("outages", "--html", page), 0, "wrote")
	expect(t, c.Ctl("outages", "--node", active.Name), exitFailure, "no node gives the account")
	expect(t, c.Ctl("outages", "--node", "mds9"), exitUsage, "there is no node")
}
