package outage

import (
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"hamds/internal/admin"
	"hamds/internal/model"
)

var origin = time.Date(2026, time.January, 1, 0, 0, 0, 0, time.UTC)

func at(second int) time.Time { return origin.Add(time.Duration(second) * time.Second) }

func entry(start, seconds int, cause string) admin.Outage {
	return admin.Outage{ID: 1, Target: "mdt0", Start: at(start), Seconds: float64(seconds), Cause: cause, Planned: cause == admin.CauseSwitchover, From: "mds1", To: "mds2"}
}

func account(outages ...admin.Outage) []admin.Account {
	return []admin.Account{{Target: "mdt0", Since: origin, Outages: outages}}
}

func near[T ~float64](got, want T) bool { return math.Abs(float64(got-want)) < 1e-6 }

func TestFigures(t *testing.T) {
	accounts := account(entry(100, 30, "peer-down"), entry(500, 10, "switchover"), entry(900, 60, "stall"))
	accounts[0].NoStandby = []admin.Outage{entry(130, 200, admin.CauseNoStandby)}
	r := New(accounts, Query{Now: at(100_000), Goal: 0.9995})
	want := Row{"99.900%", "3", "90 s (2)", "10 s (1)", "13.9 h", "45 s", "3.33 min", "50 s over"}
	if r.Row() != want || r.Targets[0].Row() != want || len(r.Caveats) > 0 || !strings.Contains(r.Summary(), `"stall", with 60%`) {
		t.Errorf("got %+v, %v: %s", r.Row(), r.Caveats, r.Summary())
	}
}

func TestAverageDoesNotHideATargetThatMissesTheGoal(t *testing.T) {
	accounts := append(account(entry(0, 15, "stall")), admin.Account{Target: "mdt1", Since: origin})
	if r := New(accounts, Query{Now: at(1000), Goal: 0.99}); r.Budget.Missed() || !strings.HasSuffix(r.Summary(), "but not for mdt0.") {
		t.Errorf("%v: %s", r.Budget, r.Summary())
	}
}

func TestAgainstCountingEverySecond(t *testing.T) {
	const now = 200
	for seed := range uint64(300) {
		random := rand.New(rand.NewPCG(seed, 0))
		since := random.IntN(now)
		until := since + 1 + random.IntN(now)
		var accounts []admin.Account
		var observed, down, whole model.Seconds
		anyDown := map[int]bool{}
		for range 3 {
			begins := random.IntN(now / 2)
			a := admin.Account{Since: at(begins)}
			for start := random.IntN(9); start < now; start += random.IntN(30) {
				length := 1 + random.IntN(20)
				a.Outages, start = append(a.Outages, entry(start, length, "stall")), start+length
			}
			for second := max(since, begins); second < until; second++ {
				if whole++; second >= now {
					continue
				}
				observed++
				if slices.ContainsFunc(a.Outages, func(o admin.Outage) bool { return !at(second).Before(o.Start) && at(second).Before(end(o)) }) {
					down, anyDown[second] = down+1, true
				}
			}
			accounts = append(accounts, a)
		}
		r := New(accounts, Query{Since: at(since), Until: at(until), Now: at(now), Goal: 0.9})
		if r.ObservedSeconds != observed || r.DowntimeSeconds != down || int(r.AnyDownSeconds) != len(anyDown) || (r.Rating == nil) != (observed == 0) {
			t.Fatalf("seed %d: got %+v, want %v of %v, and %d with any down", seed, r.Figures, down, observed, len(anyDown))
		}
		if observed > 0 && (!near(r.Availability, float64(1-down/observed)) || !near(r.Budget.Left, whole/10-down)) {
			t.Fatalf("seed %d: got %+v and %+v, with %v down of %v", seed, r.Rating, r.Budget, down, observed)
		}
	}
}

func TestEntriesAtTheEdges(t *testing.T) {
	ongoing := entry(90, 10, "other")
	ongoing.Ongoing = true
	accounts := account(entry(0, 10, "stall"), entry(20, 20, "stall"), entry(50, 0, "stall"), ongoing)
	for want, q := range map[string]Query{
		"10 s|20 s|0 s|10 s so far":          {},
		"20 s|0 s":                           {Since: at(10), Until: at(90)},
		"5 s (part)|0 s|2 s (part, ongoing)": {Since: at(35), Until: at(92)},
		"3 s (part)":                         {Since: at(22), Until: at(25)},
	} {
		q.Now = at(100)
		var lengths []string
		for _, e := range New(accounts, q).Outages {
			lengths = append(lengths, e.Length())
		}
		if got := strings.Join(lengths, "|"); got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}

func TestSlowClockHereHidesNoOutage(t *testing.T) {
	accounts := account(entry(50, 10, "stall"))
	accounts[0].Alive = at(100)
	if r := New(accounts, Query{Now: at(-5)}); r.DowntimeSeconds != 10 || r.ObservedSeconds != 100 {
		t.Errorf("got %+v", r.Figures)
	}
}

func TestCaveats(t *testing.T) {
	accounts := []admin.Account{{Target: "a", Since: at(60)}, {Target: "b", Since: at(61)}, {Target: "c"}, {Target: "d", Since: at(600)}, {Target: "e", Since: origin}}
	r := New(accounts, Query{Since: origin, Until: at(300), Now: at(900), Silent: []string{"f"}})
	want := []string{"f: no node gave", "a, b: the account reaches back only to 2026-01-01 00:01", "c: never served", "d: the account begins at"}
	if !slices.EqualFunc(r.Caveats, want, strings.HasPrefix) || r.Targets[2].Rating != nil || r.Targets[3].Rating != nil {
		t.Errorf("got %q, and %+v", r.Caveats, r.Targets)
	}
}

func classicPair(t *testing.T) *model.Forecast {
	t.Helper()
	b, err := model.Load("../../configs/models/classic-pair.yaml")
	if err != nil {
		t.Fatal(err)
	}
	return new(b.Forecast())
}

func TestMeasuredLinesUpWithPredicted(t *testing.T) {
	annotated := entry(900, 240, "peer-down")
	annotated.Category = "physical"
	accounts := account(entry(0, 60, "peer-down"), entry(100, 120, "peer-nic"), entry(400, 120, "switchover"), entry(700, 60, "stall"), annotated)
	causes := New(accounts, Query{Now: at(int(model.Year / 2)), Model: classicPair(t)}).Causes
	for i, want := range []Cause{
		{"physical", 1, 4, 0, new(14.457733)}, {"failovers", 2, 3, 0, new(50.)}, {"maintenance", 1, 2, 2, new(120.)}, {"stall", 1, 1, 0, nil}, {"disaster", 0, 0, 0, new(45.)},
	} {
		got := causes[i]
		same := (got.PredictedMinutes == nil) == (want.PredictedMinutes == nil) && near(got.predicted(), want.predicted())
		if got.PredictedMinutes, want.PredictedMinutes = nil, nil; !same || got != want {
			t.Errorf("cause %d is %+v, predicted %v; want %+v", i, got, causes[i].predicted(), want)
		}
	}
}

func TestFailoverTimeIsOfFinishedTakeoversAfterAFailure(t *testing.T) {
	drill, ongoing, stayed := entry(0, 4, "peer-process"), entry(0, 50, "peer-down"), entry(0, 70, "local-nic")
	drill.Planned, ongoing.Ongoing, stayed.To = true, true, stayed.From
	if mean, count := FailoverTime(account(entry(0, 2, "peer-down"), drill, ongoing, stayed, entry(0, 1, "switchover"), entry(0, 900, "cluster-down"))); mean != 3 || count != 2 {
		t.Errorf("got %v, of %d", mean, count)
	}
}

func TestParseGoal(t *testing.T) {
	for text, want := range map[string]float64{"99.99": 0.9999, "99.99 %": 0.9999, "0.9999": 0.9999, "100": 0, "1": 0, "4": 0, "0.99%": 0, "99,9": 0, "NaN": 0, "Inf": 0} {
		if got, err := ParseGoal(text); got != want || (err != nil) != (want == 0) {
			t.Errorf("%s gives %v, %v", text, got, err)
		}
	}
}
