package heartbeat

import (
	"fmt"
	"math/rand/v2"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"hamds/internal/rig"
)

var channelSets = [][]string{nil, {"serial"}, {"disk"}, {"serial", "disk"}}

func (w *world) forbidVerdictsBut(allowed ...Verdict) {
	w.onChange = func(observer string, c Change) {
		if !slices.Contains(allowed, c.After.Verdict) {
			w.t.Fatalf("at %v %s says %s: %s", w.now, observer, c.After.Verdict, c.After.Explain())
		}
	}
}

func (w *world) expect(observer, name string, want Verdict) {
	w.t.Helper()
	if p := w.sees(observer, name); p.Verdict != want {
		w.t.Fatalf("at %v %s says %s (%s), want %s", w.now, observer, p.Verdict, p.Explain(), want)
	}
}

func TestVerdictComesExactlyOnTime(t *testing.T) {
	for name, after := range map[string]time.Duration{"classic": 9 * time.Second, "standard": 3 * time.Second, "fast": 220 * time.Millisecond} {
		for _, channels := range channelSets {
			t.Run(fmt.Sprint(name, channels), func(t *testing.T) {
				timing := profile(t, name)
				rig.Must(t, timing.Validate())
				if got := timing.VerdictAfter(); got != after {
					t.Fatalf("VerdictAfter is %v, want %v", got, after)
				}
				w := newWorld(t, timing, channels, "a", "b").bootAll()
				w.forbidVerdictsBut(Healthy, PeerDown)
				w.run(7 * timing.Beat)
				w.host("b").detector = nil
				w.run(after - 1)
				w.expect("a", "b", Healthy)
				w.run(1)
				w.expect("a", "b", PeerDown)
			})
		}
	}
}

func TestFlappingLinkChangesNoVerdict(t *testing.T) {
	for _, channels := range channelSets {
		for _, up := range []time.Duration{10 * time.Millisecond, 333 * time.Millisecond, time.Second} {
			for phase := time.Duration(0); phase < time.Second; phase += 70 * time.Millisecond {
				w := newWorld(t, profile(t, "standard"), channels, "a", "b").bootAll()
				w.forbidVerdictsBut(Healthy)
				w.run(phase)
				for range 12 {
					w.setLink(w.host("a"), false)
					w.run(time.Second)
					w.setLink(w.host("a"), true)
					w.run(up)
				}
				if !w.sees("a", "b").Channels[KindNetwork] || !w.sees("b", "a").Channels[KindNetwork] {
					t.Fatalf("channels %v, up %v, phase %v: the network stays down", channels, up, phase)
				}
			}
		}
	}
}

func TestFreezeAtAnyPhaseAccusesNobody(t *testing.T) {
	for _, name := range []string{"classic", "standard", "fast"} {
		timing := profile(t, name)
		for step := range 20 {
			w := newWorld(t, timing, []string{"serial", "disk"}, "a", "b").bootAll()
			// The freeze begins somewhere in the tiers, and nothing waits to be read after it.
			for _, kind := range []Kind{KindNetwork, KindSerial, KindDisk} {
				w.faults[leg{kind, "b"}] = dropping
			}
			w.run(timing.VerdictAfter() * time.Duration(step) / 20)
			w.host("a").frozen = true
			w.run(10 * timing.VerdictAfter())
			clear(w.faults)
			w.host("a").frozen = false
			w.onChange = func(observer string, c Change) {
				if observer == "a" && c.After.Verdict != Healthy {
					t.Fatalf("%s, step %d: the thawed node says %s", name, step, c.After.Explain())
				}
			}
			w.run(timing.VerdictAfter())
			w.expect("b", "a", Healthy)
		}
	}
}

// chaos injects seeded faults, mends them all, and returns every change seen.
func chaos(t *testing.T, seed uint64) []Change {
	random := rand.New(rand.NewPCG(seed, 0))
	timing := profile(t, []string{"classic", "standard", "fast"}[seed%3])
	w := newWorld(t, timing, channelSets[seed%4], "a", "b", "c").bootAll()
	var changes []Change
	w.onChange = func(_ string, c Change) {
		changes = append(changes, c)
		if c.After.Verdict == PeerDown && c.Before.Verdict != PeerDown && c.After.Silence < timing.VerdictAfter() {
			t.Fatalf("seed %d: peer-down after only %v", seed, c.After.Silence)
		}
	}
	kinds := []Kind{KindNetwork, KindSerial, KindDisk}
	for range 40 {
		h := w.hosts[random.IntN(3)]
		l := leg{kinds[random.IntN(3)], h.name}
		switch random.IntN(7) {
		case 0:
			w.boot(h)
		case 1:
			h.frozen = !h.frozen
		case 2:
			w.setLink(h, h.linkDown)
		case 3:
			h.detector.Refused(w.now, w.hosts[random.IntN(3)].name)
			h.poked = true
		case 4:
			w.mend(l)
			w.faults[l] = []fault{dropping, holding, failing, hanging}[random.IntN(4)]
		default:
			w.mend(l)
		}
		w.run(time.Duration(random.Int64N(int64(timing.VerdictAfter()))))
	}
	for _, h := range w.hosts {
		h.frozen = false
		w.setLink(h, true)
		for _, kind := range kinds {
			w.mend(leg{kind, h.name})
		}
	}
	w.run(3 * timing.Beat)
	for _, h := range w.hosts {
		for _, p := range h.detector.View(w.now).Peers {
			if p.Verdict != Healthy || p.Tier != 0 || p.Boot != w.host(p.Name).detector.boot {
				t.Fatalf("seed %d: after the faults %s says %s", seed, h.name, p.Explain())
			}
		}
	}
	return changes
}

func TestSeededFaultsReplayAndHeal(t *testing.T) {
	for seed := range uint64(48) {
		if !reflect.DeepEqual(chaos(t, seed), chaos(t, seed)) {
			t.Fatalf("seed %d gave two different runs", seed)
		}
	}
}

func TestValidateNamesTheField(t *testing.T) {
	for want, spoil := range map[string]func(*Timing){
		"the beat":         func(t *Timing) { t.Beat = 0 },
		"probe interval":   func(t *Timing) { t.ProbeInterval = time.Hour },
		"short probe":      func(t *Timing) { t.ShortProbe = -1 },
		"missed beats":     func(t *Timing) { t.MissedBeats = 1 },
		"network probes":   func(t *Timing) { t.NetworkProbes = 0 },
		"secondary probes": func(t *Timing) { t.SecondaryProbes = 101 },
	} {
		timing := profile(t, "standard")
		spoil(&timing)
		wantError(t, timing.Validate(), want)
	}
}

func wantError(t *testing.T, err error, text string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), text) {
		t.Errorf("got error %v, want one with %q", err, text)
	}
}
