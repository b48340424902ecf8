// Package fault injects, inside the daemon, the faults that drills rehearse. It promises
// that each ends by itself, whatever becomes of whoever asked for it.
package fault

import (
	"fmt"
	"log/slog"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"hamds/heartbeat"
	"hamds/internal/admin"
	"hamds/internal/events"
)

// Channels is the part of a heartbeat.Monitor that faults need.
type Channels interface {
	Mute(heartbeat.Kind, bool)
	SetLinkDown(bool)
}

// Injector holds one node's faults. It is safe for concurrent use.
type Injector struct {
	Node     string
	Channels Channels
	Events   *events.Book

	// cut is set while no traffic passes but the operator's.
	cut atomic.Bool
	// stalls has, by target, a channel that is closed when its journal answers again.
	stalls atomic.Pointer[map[string]chan struct{}]

	mu     sync.Mutex
	active map[key]*time.Timer
	// spoilt holds the connections that have lost bytes to a cut.
	spoilt map[*Conn]struct{}
}

type key struct{ kind, target string }

func (k key) String() string {
	if k.target != "" {
		return k.kind + " of " + k.target
	}
	return k.kind
}

// Inject begins a fault, prolongs it, or with no time ends it.
func (in *Injector) Inject(f admin.Fault) error {
	if !(f.Seconds >= 0 && f.Seconds <= admin.MaxFault.Seconds()) {
		return fmt.Errorf("a fault lasts from 0 to %.0f seconds", admin.MaxFault.Seconds())
	}
	k, length := key{kind: f.Kind}, time.Duration(f.Seconds*float64(time.Second))
	switch f.Kind {
	case admin.FaultCrash, admin.FaultFreeze:
		return in.halt(f.Kind, length)
	case admin.FaultJournal:
		k.target = f.Target
	case admin.FaultNIC, admin.FaultIsolation, admin.FaultNetwork, admin.FaultSecondary:
	default:
		return fmt.Errorf("there is no fault %.32q", f.Kind)
	}
	in.mu.Lock()
	defer in.mu.Unlock()
	old, lasting := in.active[k]
	if lasting {
		old.Stop()
	}
	if length == 0 {
		in.end(k, "as the drill asks")
		return nil
	}
	if in.active == nil {
		in.active, in.spoilt = map[key]*time.Timer{}, map[*Conn]struct{}{}
	}
	var expiry *time.Timer
	expiry = time.AfterFunc(length, func() {
		in.mu.Lock()
		defer in.mu.Unlock()
		if in.active[k] == expiry {
			in.end(k, "as its time is up")
		}
	})
	if in.active[k] = expiry; !lasting {
		in.note("fault-injected", "a drill gives %s the fault %v", in.Node, k)
		in.apply()
	}
	return nil
}

func (in *Injector) end(k key, why string) {
	if _, lasting := in.active[k]; lasting {
		delete(in.active, k)
		in.apply()
		in.note("fault-ended", "the fault %v on %s ends, %s", k, in.Node, why)
	}
}

func (in *Injector) note(code, format string, args ...any) {
	in.Events.Add(slog.LevelWarn, admin.Event{Kind: admin.EventDrill, Code: code, Reason: fmt.Sprintf(format, args...)})
}

// apply makes the node as the faults in force say.
func (in *Injector) apply() {
	has := func(kind string) bool { return in.active[key{kind: kind}] != nil }
	in.cut.Store(has(admin.FaultNIC) || has(admin.FaultIsolation))
	in.Channels.SetLinkDown(has(admin.FaultNIC))
	in.Channels.Mute(heartbeat.KindNetwork, has(admin.FaultNetwork) || has(admin.FaultIsolation))
	in.Channels.Mute(heartbeat.KindSerial, has(admin.FaultSecondary))
	in.Channels.Mute(heartbeat.KindDisk, has(admin.FaultSecondary))
	if !in.cut.Load() {
		for c := range in.spoilt {
			_ = c.Close() // Its user sees that, and connects again.
		}
		clear(in.spoilt)
	}
	stalls := map[string]chan struct{}{}
	if old := in.stalls.Load(); old != nil {
		maps.Copy(stalls, *old)
	}
	maps.DeleteFunc(stalls, func(target string, over chan struct{}) bool {
		ended := in.active[key{admin.FaultJournal, target}] == nil
		if ended {
			close(over)
		}
		return ended
	})
	for k := range in.active {
		if k.kind == admin.FaultJournal && stalls[k.target] == nil {
			stalls[k.target] = make(chan struct{})
		}
	}
	in.stalls.Store(&stalls)
}

// Active names the faults in force.
func (in *Injector) Active() (names []string) {
	in.mu.Lock()
	defer in.mu.Unlock()
	for k := range in.active {
		names = append(names, k.String())
	}
	slices.Sort(names)
	return names
}
