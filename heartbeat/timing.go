package heartbeat

import (
	"fmt"
	"time"
)

// Timing sets the pace of beats and the length of the three tiers.
type Timing struct {
	// Beat is the time between beats on each channel.
	Beat time.Duration
	// ProbeInterval is how long a probe has to be answered.
	ProbeInterval time.Duration
	// ShortProbe is how long a peer whose host refuses connections has to
	// answer one probe. Zero turns that shortcut off.
	ShortProbe time.Duration

	// The strikes that end the first, second and third tier.
	MissedBeats, NetworkProbes, SecondaryProbes int
}

const (
	minBeat    = 10 * time.Millisecond
	minProbe   = time.Millisecond
	maxPeriod  = time.Minute
	maxStrikes = 100
)

// Profile returns the timing called classic, standard or fast.
func Profile(name string) (Timing, bool) {
	t := Timing{MissedBeats: 2, NetworkProbes: 3, SecondaryProbes: 3, ShortProbe: 40 * time.Millisecond}
	switch name {
	case "classic":
		t.Beat, t.ProbeInterval, t.MissedBeats, t.ShortProbe = time.Second, time.Second, 3, 0
	case "standard":
		t.Beat, t.ProbeInterval = time.Second, time.Second/6
	case "fast":
		t.Beat, t.ProbeInterval = 50*time.Millisecond, 20*time.Millisecond
	default:
		return Timing{}, false
	}
	return t, true
}

// Validate names the first field that is out of range.
func (t Timing) Validate() error {
	switch {
	case t.Beat < minBeat || t.Beat > maxPeriod:
		return fmt.Errorf("the beat is %v; it must be from %v to %v", t.Beat, minBeat, maxPeriod)
	case t.ProbeInterval < minProbe || t.ProbeInterval > maxPeriod:
		return fmt.Errorf("the probe interval is %v; it must be from %v to %v", t.ProbeInterval, minProbe, maxPeriod)
	case t.ShortProbe != 0 && (t.ShortProbe < minProbe || t.ShortProbe > maxPeriod):
		return fmt.Errorf("the short probe is %v; it must be 0 (off) or from %v to %v", t.ShortProbe, minProbe, maxPeriod)
	case t.MissedBeats < 2 || t.MissedBeats > maxStrikes:
		// With one, every beat that is a moment late would start the probes.
		return fmt.Errorf("the count of missed beats is %d; it must be from 2 to %d", t.MissedBeats, maxStrikes)
	case t.NetworkProbes < 1 || t.NetworkProbes > maxStrikes:
		return fmt.Errorf("the count of network probes is %d; it must be from 1 to %d", t.NetworkProbes, maxStrikes)
	case t.SecondaryProbes < 1 || t.SecondaryProbes > maxStrikes:
		return fmt.Errorf("the count of secondary probes is %d; it must be from 1 to %d", t.SecondaryProbes, maxStrikes)
	}
	return nil
}

// VerdictAfter is the time from a peer's last beat to the verdict.
func (t Timing) VerdictAfter() time.Duration {
	probes := time.Duration(t.NetworkProbes+t.SecondaryProbes) * t.ProbeInterval
	// Rounding makes six sixths of a second a second.
	return (t.probesAfter() + probes).Round(time.Microsecond)
}

// probesAfter is the silence that ends the first tier.
func (t Timing) probesAfter() time.Duration { return time.Duration(t.MissedBeats) * t.Beat }

// staleAfter is the age at which a frame proves nothing.
func (t Timing) staleAfter() time.Duration { return max(2*t.Beat, 500*time.Millisecond) }

// downAfter is the silence after which a channel is shown as down.
func (t Timing) downAfter() time.Duration { return max(3*t.Beat, 500*time.Millisecond) }

// hungAfter is how long a send may take before its channel counts as broken.
func (t Timing) hungAfter() time.Duration { return max(3*t.Beat, time.Second) }

// settleAfter is how long one side must be better placed before that counts.
func (t Timing) settleAfter() time.Duration { return 2 * t.Beat }

// pollEvery is how often a board is read: often enough that a peer sees a
// probe with most of the time to answer it still to run.
func (t Timing) pollEvery() time.Duration {
	every := min(25*time.Millisecond, time.Duration(t.SecondaryProbes)*t.ProbeInterval/3, t.Beat/2)
	if t.ShortProbe > 0 {
		every = min(every, t.ShortProbe/2)
	}
	return max(every, time.Millisecond)
}

// referenceEvery is the time between probes of the reference hosts.
func (t Timing) referenceEvery() time.Duration { return max(t.Beat/2, 250*time.Millisecond) }

// referencesSettleAfter is settleAfter for the reference hosts. When a switch comes
// back, one node may find them later than another by an ARP retry and some probes.
func (t Timing) referencesSettleAfter() time.Duration { return time.Second + 4*t.referenceEvery() }

// frozenAfter is how late a tick must be to show that this node was not running.
func (t Timing) frozenAfter() time.Duration { return max(t.ProbeInterval, 50*time.Millisecond) }
