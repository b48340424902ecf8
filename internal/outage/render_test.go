package outage

import (
	"encoding/csv"
	"io"
	"regexp"
	"slices"
	"strings"
	"testing"

	"golang.org/x/net/html"

	"hamds/internal/admin"
	"hamds/internal/model"
	"hamds/internal/terminal"
)

const hostile = `=1+1"><script>alert(1)</script><img src=x onerror=alert(1)>` + "\x1b[2J\r\n\u202e\xff"

func hostileReport() Report {
	o := admin.Outage{ID: 1, Target: hostile, Start: at(5), Seconds: 5, Cause: hostile, Reason: hostile, From: hostile, To: hostile, Category: hostile, Note: hostile}
	accounts := []admin.Account{{Target: hostile, Since: origin, Outages: []admin.Outage{o}, NoStandby: []admin.Outage{o}}}
	forecast := model.Forecast{Terms: []model.Term{{Label: model.Label{Name: hostile + "!"}, Minutes: 1}}}
	return New(accounts, Query{Cluster: hostile, Since: at(-60), Now: at(100), Model: &forecast})
}

func mustHTML(t *testing.T, r Report) string {
	t.Helper()
	page, err := r.HTML()
	if err != nil {
		t.Fatal(err)
	}
	if bad := regexp.MustCompile(`ZgotmplZ|NaN|Inf%|:-[\d.]+%|<nil>|url\(|@import`).FindString(page); bad != "" {
		t.Errorf("the page has %q", bad)
	}
	return page
}

func TestTextStaysTextInEveryFormat(t *testing.T) {
	r := hostileReport()
	table, err := r.CSV()
	if err != nil {
		t.Fatal(err)
	}
	page := mustHTML(t, r)
	for format, text := range map[string]string{"text": r.Text(terminal.New(io.Discard), 0), "CSV": table, "HTML": page} {
		if flat := strings.ReplaceAll(text, "\n", ""); terminal.Safe(flat) != flat || !strings.Contains(text, `\x1b[2J\r\n\u202e\xff`) {
			t.Errorf("the %s is %q", format, text)
		}
	}
	rows, err := csv.NewReader(strings.NewReader(table)).ReadAll()
	if err != nil || len(rows) != 3 || rows[1][12] != "'"+terminal.Safe(hostile) || slices.ContainsFunc(slices.Concat(rows...), func(s string) bool { return s[0] == '=' }) {
		t.Errorf("got %q, %v", rows, err)
	}
	root, err := html.Parse(strings.NewReader(page))
	if err != nil {
		t.Fatal(err)
	}
	for n := range root.Descendants() {
		active := slices.ContainsFunc(n.Attr, func(a html.Attribute) bool {
			return a.Key == "src" || a.Key == "href" || strings.HasPrefix(a.Key, "on")
		})
		if n.Type == html.ElementNode && (n.Data == "script" || active) {
			t.Errorf("the page has a %s with %v", n.Data, n.Attr)
		}
	}
}

func TestFormulasAreDisarmed(t *testing.T) {
	for text, want := range map[string]string{
		"+1": "'+1", "-1": "'-1", "@SUM(A1)": "'@SUM(A1)", "  =A1": "'  =A1", "\t=A1": `\t=A1`, "a;=A1": "a;'=A1", "＝A1": "'＝A1", "peer-down; a=b": "peer-down; a=b",
	} {
		if got := inert(text); got != want {
			t.Errorf("%q becomes %q, want %q", text, got, want)
		}
	}
}

func TestReportsWithLittleToSay(t *testing.T) {
	for want, accounts := range map[string][]admin.Account{
		"covers none of this period": {{Target: "mdt0"}},
		"There was no outage":        append(account(), admin.Account{Target: "mdt1"}),
		"down for 0 s in 1 outage":   account(entry(5, 0, "stall")),
	} {
		for _, q := range []Query{{Now: at(60)}, {Now: at(60), Since: origin.AddDate(-1000, 0, 0), Goal: 0.999, Model: classicPair(t)}} {
			r := New(accounts, q)
			encoded, err := terminal.JSON(r, false)
			if err != nil || strings.Contains(encoded, "null") || (r.Rating == nil) != (r.ObservedSeconds == 0) {
				t.Errorf("got %s, %v", encoded, err)
			}
			if text := r.Text(terminal.New(io.Discard), 0); !strings.Contains(text, want) || !strings.Contains(mustHTML(t, r), want) {
				t.Errorf("the text or the page lacks %q:\n%s", want, text)
			}
		}
	}
}

func TestTimelinePlacesEntriesAndWhatIsNotOnRecord(t *testing.T) {
	line := New(account(entry(3600, 1800, "stall")), Query{Since: at(-3600), Until: at(9 * 3600), Now: at(4 * 3600)}).timeline()
	lane := line.Lanes[0]
	if lane.Marks[0].span != (span{20, 5}) || !slices.Equal(lane.Unknown, []span{{0, 10}, {50, 50}}) || line.Ticks[1] != (tick{10, "00:00"}) {
		t.Errorf("got %+v", line)
	}
}

func TestFullAccountGivesABoundedPage(t *testing.T) {
	var outages []admin.Outage
	for i := range 8192 {
		outages = append(outages, entry(100*i, 1, "stall"))
	}
	outages[7].Seconds, outages[7].Note = 50, "the longest"
	r := New(account(outages...), Query{Now: at(819_200)})
	if page := mustHTML(t, r); len(page) > 300<<10 || !strings.Contains(page, "500 longest of 8,192") || strings.Count(page, "the longest") != 2 {
		t.Errorf("the page has %d bytes, and names the longest outage %d times", len(page), strings.Count(page, "the longest"))
	}
	if text := r.Text(terminal.New(io.Discard), 3); strings.Count(text, "unplanned") != 3 || !strings.Contains(text, "newest 3 of 8,192") {
		t.Errorf("got %s", text)
	}
}
