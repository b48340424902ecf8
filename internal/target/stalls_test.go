package target

import (
	"testing"
	"time"
)

func TestAFreezeIsFoundInWhicheverLapItFalls(t *testing.T) {
	idles := []time.Duration{time.Second, 0, 0, time.Second}
	for frozen := range idles {
		for freeze, found := range map[time.Duration]bool{minStall - 1: false, minStall: true} {
			now := time.Unix(1, 0)
			f := stallFinder{lapBegan: now}
			var want time.Time
			for i, idle := range idles {
				if i == frozen {
					if found {
						want = now
					}
					now = now.Add(freeze)
				}
				now = now.Add(idle)
				f.lap(now, idle)
			}
			if got := f.take(); !got.Equal(want) {
				t.Errorf("a freeze of %v in lap %d: a stall since %v, want %v", freeze, frozen, got, want)
			}
			if again := f.take(); !again.IsZero() {
				t.Errorf("a freeze of %v in lap %d is found twice", freeze, frozen)
			}
		}
	}
}

func TestAStallOverTwoLapsBeginsWithTheFirst(t *testing.T) {
	began := time.Unix(1, 0)
	f := stallFinder{lapBegan: began}
	f.lap(began.Add(minStall), 0)
	f.lap(began.Add(2*minStall), 0)
	if got := f.take(); !got.Equal(began) {
		t.Errorf("a stall since %v, want %v", got, began)
	}
}
