package drills

import (
	"context"
	"fmt"
	"reflect"
	"slices"
	"sync"
	"testing"
	"time"

	"hamds/client"
	"hamds/internal/admin"
	"hamds/internal/rig"
	"hamds/internal/testbed"
)

// A probe is an outside client, which notes when each of its writes is answered.
type probe struct {
	*testbed.Cluster
	t *testing.T

	mu      sync.Mutex
	answers []time.Time
}

func startProbe(t *testing.T, c *testbed.Cluster) *probe {
	p, cl := &probe{Cluster: c, t: t}, c.Client(only)
	ctx, stop := context.WithCancel(context.Background())
	var writing sync.WaitGroup
	t.Cleanup(func() { stop(); writing.Wait() })
	writing.Go(func() {
		for tick := time.Tick(10 * time.Millisecond); ctx.Err() == nil; <-tick {
			if _, err := cl.Setattr(ctx, client.Root, client.Change{MtimeNow: true}); err == nil {
				p.mu.Lock()
				p.answers = append(p.answers, time.Now())
				p.mu.Unlock()
			}
		}
	})
	return p
}

// longestGap waits for two more answers, and returns the longest gap since its last call.
func (p *probe) longestGap() (gap time.Duration) {
	count := func() int {
		p.mu.Lock()
		defer p.mu.Unlock()
		return len(p.answers)
	}
	had := count()
	p.Eventually("the probe is answered", func() bool { return count() >= had+2 })
	p.mu.Lock()
	defer p.mu.Unlock()
	for i := 1; i < len(p.answers); i++ {
		gap = max(gap, p.answers[i].Sub(p.answers[i-1]))
	}
	p.answers = p.answers[len(p.answers)-1:]
	return gap
}

func account(t *testing.T, c *testbed.Cluster, nodes ...string) admin.Account {
	t.Helper()
	a, err := c.Admin.Account(c.Context(), "mdt0", nodes...)
	rig.Must(t, err)
	return a
}

// outage causes one, and checks the account's entry against the probe's gap. A busy machine
// may hold the probe up by itself, but not every time.
func (p *probe) outage(cause string, planned bool, fault func(active, standby *testbed.Node)) admin.Outage {
	p.t.Helper()
	for attempt := 1; ; attempt++ {
		entry, gap := p.measure(cause, fault)
		entered := time.Duration(entry.Seconds * float64(time.Second))
		p.t.Logf("%s: the account has %v, and the client waited %v", cause, entered, gap)
		if (gap-entered).Abs() <= max(gap/10, p.Config.Heartbeat.Timing().Beat) && entry.Planned == planned {
			return entry
		} else if attempt == 4 {
			p.t.Fatalf("the client waited %v, and the account has %+v", gap, entry)
		}
	}
}

// measure leaves every node running.
func (p *probe) measure(cause string, fault func(active, standby *testbed.Node)) (entry admin.Outage, gap time.Duration) {
	p.t.Helper()
	p.WaitHealthy()
	active, standby := p.Pair(only)
	had := len(account(p.t, p.Cluster).Outages)
	p.longestGap()
	fault(active, standby)
	p.Eventually("the account has a "+cause, func() bool {
		a, err := p.Admin.Account(p.Context(), "mdt0", p.Active(only).Name)
		if err != nil {
			return false
		}
		// A busy machine may add a stall of its own.
		at := slices.IndexFunc(a.Outages[had:], func(o admin.Outage) bool { return o.Cause == cause && !o.Ongoing })
		if at >= 0 {
			entry = a.Outages[had+at]
		}
		return at >= 0
	})
	gap = p.longestGap()
	p.StartAll()
	return entry, gap
}

func (p *probe) switchover(_, standby *testbed.Node) { moveTo(p.t, p.Cluster, "mdt0", standby) }

func TestTheAccountAgreesWithAClient(t *testing.T) {
	onBothJournals(t, func(t *testing.T, opts testbed.Options) {
		opts.Heartbeat = testbed.Heartbeat{ShortProbe: time.Second}
		c := testbed.Start(t, opts)
		first, second := c.Pair(only)
		if a := account(t, c); len(a.Outages) > 0 || a.Since.IsZero() {
			t.Fatalf("the first start is no outage: %+v", a)
		}
		p := startProbe(t, c)

		if o := p.outage(admin.CauseSwitchover, true, p.switchover); o.From == o.To || o.To != c.Active(only).Name || len(o.Phases) == 0 {
			t.Errorf("%+v", o)
		}
		p.outage("peer-process", false, func(active, standby *testbed.Node) {
			had := len(account(t, c).NoStandby)
			active.Kill()
			c.Eventually("the time with no standby is counted", func() bool { return len(account(t, c, standby.Name).NoStandby) > had })
		})
		frozen := p.outage("peer-down", false, func(active, standby *testbed.Node) {
			active.Freeze()
			standby.WaitRole(only, "active")
			active.Thaw()
		})
		c.WaitHealthy()
		note := admin.Annotation{ID: frozen.ID, Category: new("physical"), Note: new("<b>=a bad DIMM</b>")}
		rig.Must(t, c.Admin.Annotate(c.Context(), "mdt0", note))

		p.outage(admin.CauseRestart, false, func(active, standby *testbed.Node) {
			rig.Must(t, c.Admin.Patient().Pause(c.Context(), "mdt0"))
			// The standby has run throughout, but is heard only once the outage is over.
			standby.Freeze()
			active.Kill()
			active.Start()
			active.WaitRole(only, "active")
			standby.Thaw()
			rig.Must(t, c.Admin.Patient().Resume(c.Context(), "mdt0"))
		})
		down := p.outage(admin.CauseClusterDown, false, func(_, _ *testbed.Node) {
			c.KillAll()
			c.Throughout(3*time.Second, "the power is off", func() bool { return !first.Running() })
			c.StartAll()
		})
		p.outage(admin.CauseShutdown, true, func(active, standby *testbed.Node) {
			standby.Terminate()
			active.Terminate()
			c.Throughout(2*time.Second, "the cluster is stopped", func() bool { return !first.Running() })
			c.StartAll()
		})
		c.WaitHealthy()

		var a admin.Account
		c.Eventually("both nodes give one account", func() bool {
			var b admin.Account
			a, b = account(t, c, first.Name), account(t, c, second.Name)
			return reflect.DeepEqual(a.Outages, b.Outages) && reflect.DeepEqual(a.NoStandby, b.NoStandby) && a.Totals == b.Totals
		})
		if !slices.ContainsFunc(a.Outages, func(o admin.Outage) bool {
			return o.ID == frozen.ID && o.Note == *note.Note && o.Category == "physical"
		}) {
			t.Errorf("the annotation is gone: %+v", a.Outages)
		}
		if !slices.ContainsFunc(a.Outages, func(o admin.Outage) bool { return o.ID == down.ID && o.Cause == down.Cause }) {
			t.Errorf("the loss of power has got another cause: %+v", a.Outages)
		}
		wantNoOverlap(t, a)
	})
}

func wantNoOverlap(t *testing.T, a admin.Account) {
	t.Helper()
	all := slices.Concat(a.Outages, a.NoStandby)
	slices.SortFunc(all, func(x, y admin.Outage) int { return x.Start.Compare(y.Start) })
	for i := 1; i < len(all); i++ {
		// Nodes place a moment by their own monotonic clocks.
		if all[i].Start.Sub(all[i-1].Start).Seconds() < all[i-1].Seconds-0.5 {
			t.Errorf("these overlap:\n%+v\n%+v", all[i-1], all[i])
		}
	}
}

func TestAnActiveThatStandsStillAndGoesOnIsAnOutage(t *testing.T) {
	t.Parallel()
	c := testbed.Start(t, testbed.Options{Heartbeat: testbed.Heartbeat{Profile: "classic"}})
	startProbe(t, c).outage(admin.CauseStall, false, func(active, _ *testbed.Node) {
		active.Freeze()
		asked := make(chan error, 1)
		go func() {
			_, err := c.Admin.Account(t.Context(), "mdt0", active.Name)
			asked <- err
		}()
		c.Throughout(3*time.Second, "it is frozen", active.Running)
		active.Thaw()
		if err := <-asked; err != nil {
			t.Errorf("the only node that was asked for its account was not waited for: %v", err)
		}
	})
}

func TestAStepOfTheClockChangesNoOutage(t *testing.T) {
	t.Parallel()
	c := testbed.Start(t, testbed.Options{SteppableClock: true})
	p := startProbe(t, c)
	for _, step := range []time.Duration{5 * time.Minute, -5 * time.Minute} {
		c.Active(only).SetClock(-step)
		p.outage("peer-down", false, func(active, standby *testbed.Node) {
			active.Freeze()
			standby.SetClock(step)
			standby.WaitRole(only, "active")
			active.Thaw()
		})
		p.outage(admin.CauseSwitchover, true, p.switchover)
	}
}

func TestABadAnnotationIsRefused(t *testing.T) {
	t.Parallel()
	c := testbed.Start(t, onDisk())
	_, standby := c.Pair(only)
	moveTo(t, c, "mdt0", standby)
	for complaint, a := range map[string]admin.Annotation{
		"has no entry 99":      {ID: 99, Note: new("x")},
		"is not a category":    {ID: 1, Category: new("gremlins")},
		"and the limit is 500": {ID: 1, Note: new(fmt.Sprintf("%501s", ""))},
	} {
		wantText(t, fmt.Sprint(c.Admin.Annotate(c.Context(), "mdt0", a)), complaint)
	}
}
