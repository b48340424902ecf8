package model

import (
	"math"
	"math/bits"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"testing"

	"hamds/backup/layout"
)

// published checks a value to the last digit that is printed.
func published(t *testing.T, what string, got float64, want string) {
	t.Helper()
	_, decimals, _ := strings.Cut(want, ".")
	if text := strconv.FormatFloat(got, 'f', len(decimals), 64); text != want {
		t.Errorf("%s is %s (%v), want %s", what, text, got, want)
	}
}

func near(t *testing.T, what string, got, want, tolerance float64) {
	t.Helper()
	if !(math.Abs(got-want) <= tolerance*want) {
		t.Errorf("%s is %v, and %v by the other method", what, got, want)
	}
}

func example(t *testing.T, name string) Budget {
	t.Helper()
	b, err := Load("../../configs/models/" + name)
	if err != nil {
		t.Fatal(err)
	}
	return b
}

func TestBudgetOfTheClassicPair(t *testing.T) {
	want := map[string]string{
		"NIC": "0.0000033", "cable": "0.0000015", "switch": "2.628", "processor": "0.0074", "memory": "0.000013", "shared disk": "26.28",
		"OS crash": "0.442", "disk reorganisation": "240.000", "power": "30.000", "disaster": "90.000", "failovers": "100.000",
	}
	f := example(t, "classic-pair.yaml").Forecast()
	for _, term := range f.Terms {
		published(t, term.Name, term.Minutes, want[term.Name])
	}
	published(t, "the total", f.DowntimeMinutes, "489.36")
	if len(f.Terms) != len(want) || f.Percent() != "99.907%" || f.Class != 3 || f.Largest != "disk reorganisation" {
		t.Errorf("got %+v", f)
	}
}

func TestRaftExampleHasThePartsOfTheClassicPair(t *testing.T) {
	var rate, down float64
	for _, c := range example(t, "classic-pair.yaml").Components {
		if c.Copies == 2 || c.Name == "shared disk" {
			rate, down = rate+1/float64(c.MTBF), down+c.Part.down()
		}
	}
	hosts := example(t, "raft.yaml").Components[0]
	near(t, "the MTBF of a host", float64(hosts.MTBF), 1/rate, 1e-3)
	near(t, "its MTTR", float64(hosts.MTTR), down/rate, 1e-3)
}

func TestComponentAgainstEveryStateOfItsCopies(t *testing.T) {
	for _, q := range []float64{0, 1e-6, 0.01, 0.6, 1} {
		for copies := 1; copies <= 6; copies++ {
			for need := 1; need <= copies; need++ {
				want := 0.0
				for state := range uint(1) << copies {
					if up := bits.OnesCount(state); up < need {
						want += math.Pow(1-q, float64(up)) * math.Pow(q, float64(copies-up))
					}
				}
				near(t, "the share down", Component{Part: Part{1, Seconds(q)}, Copies: copies, Need: need}.down(), want, 1e-9)
			}
		}
	}
}

func TestRating(t *testing.T) {
	for _, c := range []struct {
		down    float64
		class   int
		percent string
	}{
		{0, MaxClass, "100%"}, {1 - 0.999, 3, "99.900%"}, {0.00100001, 2, "99.899%"}, {0.000100001, 3, "99.989%"},
		{1.6e-5, 4, "99.9984%"}, {0.5, 0, "50.000%"}, {7, 0, "0.000%"},
	} {
		if r := Rate(c.down); r.Class != c.class || r.Percent() != c.percent {
			t.Errorf("%v down is class %d, %s; want %+v", c.down, r.Class, r.Percent(), c)
		}
	}
}

func TestSpares(t *testing.T) {
	for want, p := range map[string]Pool{
		"0.992008":    {Part: Part{1000, 1}, Active: 8},
		"0.999984016": {Part: Part{1000, 1}, Active: 4, Spares: 1},
		"0.999999899": {Part: Part{100, 1}, Active: 4, Spares: 4},
		"0.000":       {Part: Part{1, 1}, Active: MaxNodes, Spares: MaxNodes},
		"1.000000000": {Part: Part{1, 0}, Active: 4},
	} {
		published(t, "the availability", p.Forecast().Availability, want)
	}
}

// live runs nodes that fail and a repairer who takes them in turn. It reports each stretch
// of time with the nodes that were down, and returns the time in all.
func live(p Pool, events int, stretch func(length float64, down []int)) (total float64) {
	random := rand.New(rand.NewPCG(1, 2))
	var down, up []int
	for node := range p.Active + p.Spares {
		up = append(up, node)
	}
	for range events {
		next, failing := math.Inf(1), -1
		if len(down) > 0 {
			next = random.ExpFloat64() * float64(p.MTTR)
		}
		for i := range min(len(up), p.Active) {
			if life := random.ExpFloat64() * float64(p.MTBF); life < next {
				next, failing = life, i
			}
		}
		stretch(next, down)
		if total += next; failing < 0 {
			down, up = down[1:], append(up, down[0])
		} else {
			down = append(down, up[failing])
			up = slices.Delete(up, failing, failing+1)
		}
	}
	return total
}

func TestSparesAgainstASimulation(t *testing.T) {
	for spares := range 3 {
		p := Pool{Part{20 * Hour, 2 * Hour}, 4, spares, Minute}
		var short, failovers float64
		before := 0
		total := live(p, 200_000, func(length float64, down []int) {
			if len(down) > spares {
				short += length
			} else if len(down) > before {
				failovers++
			}
			before = len(down)
		})
		f := p.Forecast()
		near(t, "the share short of a node", 1-f.Availability, short/total, 0.04)
		near(t, "the minutes of failovers", f.FailoverMinutes, failovers/total*float64(Year), 0.02)
		near(t, "the share with failovers", 1-f.WithFailovers.Availability, (short+60*failovers)/total, 0.04)
	}
}

var layouts = []struct {
	layout.Layout
	shares      [3]float64
	space       float64
	unavailable string
}{
	{layout.Layout{Type: layout.Mirror, Destinations: 8, Groups: 4}, [3]float64{6. / 7, 4. / 7, 8. / 35}, 2, "0.000882"},
	{layout.Layout{Type: layout.Chained, Destinations: 8, Groups: 1}, [3]float64{5. / 7, 2. / 7, 1. / 35}, 2, "0.001710"},
	{layout.Layout{Type: layout.Erasure, Destinations: 8, Groups: 2, Data: 3}, [3]float64{4. / 7}, 4. / 3, "0.002536"},
	{layout.Layout{Type: layout.Interleaved, Destinations: 8, Groups: 1}, [3]float64{}, 2, "0.005482"},
}

func TestLayouts(t *testing.T) {
	for _, l := range layouts {
		f := ForecastLayout(l.Layout, Part{500 * Hour, 5 * Hour})
		published(t, l.String(), f.Unavailable, l.unavailable)
		if shares := [3]float64{f.Losses[1].Share, f.Losses[2].Share, f.Losses[3].Share}; shares != l.shares || f.Space != l.space || f.SurvivesAny != 1 {
			t.Errorf("%v: got %+v", l.Layout, f)
		}
	}
}

func TestLayoutsAgainstASimulation(t *testing.T) {
	destination, spent := Part{20, 1}, [256]float64{}
	total := live(Pool{Part: destination, Active: 8}, 300_000, func(length float64, down []int) {
		lost := 0
		for _, d := range down {
			lost |= 1 << d
		}
		spent[lost] += length
	})
	for _, l := range layouts {
		unreadable := 0.0
		for lost, length := range spent {
			if !l.Survives(layout.Set(lost)) {
				unreadable += length
			}
		}
		near(t, l.String(), ForecastLayout(l.Layout, destination).Unavailable, unreadable/total, 0.05)
	}
}

func TestReadTimes(t *testing.T) {
	six, fourteen := Race{6, 4, 40}.Means(), Race{14, 12, 120}.Means()
	published(t, "6 of 6", six[5], "5.2195")
	published(t, "4 of 6", six[3], "5.8910")
	published(t, "14 of 14", fourteen[13], "7.3128")
	published(t, "12 of 14", fourteen[11], "7.2466")
	published(t, "3 of 3 that never vary", Race{3, 6, 6}.Means()[2], "2.000000")
	for _, c := range []struct{ n, survive, best, advised int }{{10, 0, 10, 10}, {10, 2, 10, 8}, {20, 0, 19, 19}, {20, 1, 19, 19}, {1, 1, 1, 0}} {
		if got := Rank(Race{c.n, 1, 5}.Means(), c.survive); got.BestK != c.best || got.AdvisedK != c.advised || got.Rows[c.best-1].Survives != c.n-c.best {
			t.Errorf("got %+v, want %+v", got, c)
		}
	}
}

func TestReadTimesAgainstASimulation(t *testing.T) {
	for r, reads := range map[Race]int{{1, 0, 1}: 100_000, {6, 4, 40}: 30_000, {MaxShards, 12, 120}: 2000} {
		random := rand.New(rand.NewPCG(3, uint64(r.Destinations)))
		sums, times := make([]float64, r.Destinations), make([]float64, r.Destinations)
		for range reads {
			for i := range times {
				times[i] = r.Min + (r.Max-r.Min)*(random.Float64()+random.Float64())/2
			}
			slices.Sort(times)
			for i, took := range times {
				sums[i] += took / float64(i+1)
			}
		}
		for i, mean := range r.Means() {
			near(t, "the mean for k = "+strconv.Itoa(i+1), mean, sums[i]/float64(reads), 0.01)
		}
	}
}
