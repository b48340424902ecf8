package heartbeat

import (
	"errors"
	"testing"
	"time"

	"hamds/internal/rig"
)

func newTestDetector(t testing.TB, self string, boot uint64, now time.Duration) *Detector {
	t.Helper()
	d, err := NewDetector(DetectorOptions{
		Cluster: testCluster, Key: testKey, Self: self, Boot: boot, Nodes: []string{"a", "b"}, Timing: profile(t, "standard"),
	}, now)
	rig.Must(t, err)
	return d
}

// converse passes network packets between two detectors, each on its own clock,
// until neither has more to say. It returns how many passed.
func converse(a *Detector, nowA time.Duration, b *Detector, nowB time.Duration) (passed int) {
	pass := func(from *Detector, nowFrom time.Duration, to *Detector, nowTo time.Duration) {
		for _, p := range from.Tick(nowFrom).Packets {
			from.Sent(nowFrom, p, nil)
			// The view counts rejections.
			_ = to.Receive(nowTo, p.Channel, p.Data)
			passed++
		}
	}
	for before := -1; before != passed; {
		before = passed
		pass(a, nowA, b, nowB)
		pass(b, nowB, a, nowA)
	}
	return passed
}

func TestClocksNeedNotAgree(t *testing.T) {
	const offset = 1000 * time.Hour
	for name, clockB := range map[string]func(time.Duration) time.Duration{
		"fast":   func(now time.Duration) time.Duration { return offset + now + now/2000 },
		"slow":   func(now time.Duration) time.Duration { return offset + now - now/2000 },
		"paused": func(now time.Duration) time.Duration { return offset + now - min(max(now-time.Minute, 0), time.Minute) },
	} {
		a, b := newTestDetector(t, "a", 1, 0), newTestDetector(t, "b", 2, offset)
		for now := time.Duration(0); now < 2*time.Hour; now += time.Second / 2 {
			if name == "paused" && now > time.Minute && now < 2*time.Minute {
				a.Tick(now)
				continue
			}
			converse(a, now, b, clockB(now))
			onB, onA := a.View(now).Peers[0], b.View(clockB(now)).Peers[0]
			if now > 3*time.Minute && (onB.Tier > 1 || onA.Tier > 1 || onB.Verdict != Healthy || onA.Verdict != Healthy) {
				t.Fatalf("with a %s clock, at %v: %s; %s", name, now, onB.Explain(), onA.Explain())
			}
		}
	}
}

func TestLastFrameOfADeadProcessIsNoAnswer(t *testing.T) {
	a, b := newTestDetector(t, "a", 1, 0), newTestDetector(t, "b", 2, 0)
	converse(a, 0, b, 0)
	a.Tick(time.Second)
	last := b.Tick(time.Second).Packets[0]

	// The frame has held its echo for a second, which earns it 1 ms of drift.
	died := time.Second + 100*time.Microsecond
	a.Refused(died, "b")
	a.Sent(died, a.Tick(died).Packets[0], nil)
	rig.Must(t, a.Receive(died+20*time.Millisecond, onNetwork, last.Data))
	end := died + a.timing.ShortProbe
	a.Tick(end)
	if p := a.View(end).Peers[0]; p.Verdict != PeerProcess {
		t.Fatal(p.Explain())
	}
}

func TestFreshGoodbyeOfAnOldBootCannotDisplaceTheNew(t *testing.T) {
	a, old := newTestDetector(t, "a", 1, 0), newTestDetector(t, "b", 2, 0)
	converse(a, 0, old, 0)
	now := 10 * time.Millisecond
	old.SetConfigHash(9)
	beat := old.Tick(now).Packets[0]
	old.Leave()
	goodbye := old.Tick(now).Packets[0]

	now *= 2
	converse(a, now, newTestDetector(t, "b", 3, now), now)
	rig.Must(t, a.Receive(now, onNetwork, beat.Data))
	rig.Must(t, a.Receive(now, onNetwork, goodbye.Data))
	a.Tick(now)
	if p := a.View(now).Peers[0]; p.Boot != 3 || p.Verdict != Healthy || p.ConfigDiffers {
		t.Fatalf("the old boot won: %+v", p)
	}
}

func TestStateComesOnlyFromTheHighestSequence(t *testing.T) {
	w := newWorld(t, profile(t, "standard"), []string{"serial"}, "a", "b").bootAll()
	publish := func(r Report) {
		_, err := w.host("b").detector.Publish(r)
		rig.Must(t, err)
		w.host("b").poked = true
		w.run(time.Millisecond)
	}
	w.faults[leg{KindSerial, "b"}] = holding
	publish(Report{Target: "mdt0", Role: Standby})
	w.faults[leg{KindSerial, "b"}] = dropping
	want := Report{Target: "mdt0", Role: Active, Epoch: 4, Index: 5, Fault: ResourceFailed, Ready: true, Offer: "a", Accept: 6, Flags: 7}
	publish(want)
	w.mend(leg{KindSerial, "b"})
	w.run(time.Millisecond)
	if got, _ := w.sees("a", "b").Report("mdt0"); got != want {
		t.Fatalf("got %+v, want %+v", got, want)
	}

	w.onChange = func(_ string, c Change) { t.Errorf("an index counted as a change: %+v", c) }
	sent := len(w.tape)
	want.Index++
	publish(want)
	if len(w.tape) != sent {
		t.Error("an index caused a beat")
	}
	w.run(time.Second)
	if got, _ := w.sees("a", "b").Report("mdt0"); got != want {
		t.Fatalf("after a beat got %+v, want %+v", got, want)
	}
}

func TestDuplicateIsStale(t *testing.T) {
	a, b := newTestDetector(t, "a", 1, 0), newTestDetector(t, "b", 2, 0)
	if passed := converse(a, 0, b, 0); passed > 4 {
		t.Errorf("the handshake took %d packets", passed)
	}
	beat := b.Tick(time.Second).Packets[0].Data
	rig.Must(t, a.Receive(time.Second, onNetwork, beat))
	if err := a.Receive(time.Second, onNetwork, beat); !errors.Is(err, errStale) {
		t.Fatalf("got %v", err)
	}
}

func TestTwinOnTheNetworkMustBeLive(t *testing.T) {
	const born = time.Hour
	older, recorded := newTestDetector(t, "a", 1, 0), newTestDetector(t, "a", 2, 0)
	rig.Must(t, older.Receive(0, onNetwork, recorded.Tick(0).Packets[0].Data))
	if older.Tick(0); older.View(0).Twin {
		t.Fatal("a recording passed for a twin")
	}

	younger := newTestDetector(t, "a", 3, born)
	converse(younger, born, older, born)
	o, y := older.View(born), younger.View(born)
	if !o.Twin || !y.Twin || o.Uptime != born || o.TwinUptime != 0 || y.TwinUptime != born {
		t.Fatalf("the older sees %+v, and the younger %+v", o, y)
	}

	younger.Leave()
	for _, p := range younger.Tick(born + time.Second).Packets {
		if origin, err := Inspect(testKey, testCluster, p.Data); err != nil || origin.Leaving {
			t.Fatalf("a twin said goodbye: %+v, %v", origin, err)
		}
	}
	if older.Tick(born + time.Minute); older.View(born + time.Minute).Twin {
		t.Fatal("the twin outlived its packets")
	}
}
