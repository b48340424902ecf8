// Package sim runs a cluster on one thread, in simulated time. It drives the product's own
// heartbeat.Detector, failover.Machine, disk journal and state; the clocks, channels, disk,
// resources and fence are its own, and so is the wiring that internal/target does with
// goroutines. It promises that a seed gives the same run every time.
//
// It makes one assumption beyond the journal's: a write that was in flight when a daemon
// died lands, if at all, before that node's next daemon starts.
package sim

import (
	"container/heap"
	"fmt"
	"io"
	"math/rand/v2"
	"time"

	"hamds/heartbeat"
	"hamds/internal/simdisk"
)

const targetName = "mdt0"

// Tally counts what has happened in one or more runs.
type Tally struct {
	Runs, Steps, Faults, Takeovers, Fences, Checkpoints, TornWrites, LateWrites, Acknowledged uint64
	Simulated                                                                                 time.Duration
}

// Add counts another's runs in.
func (t *Tally) Add(o Tally) {
	t.Runs, t.Steps, t.Faults, t.Takeovers, t.Fences = t.Runs+o.Runs, t.Steps+o.Steps, t.Faults+o.Faults, t.Takeovers+o.Takeovers, t.Fences+o.Fences
	t.Checkpoints, t.TornWrites, t.LateWrites = t.Checkpoints+o.Checkpoints, t.TornWrites+o.TornWrites, t.LateWrites+o.LateWrites
	t.Acknowledged, t.Simulated = t.Acknowledged+o.Acknowledged, t.Simulated+o.Simulated
}

type world struct {
	*rand.Rand
	now   time.Duration
	queue agenda
	trace io.Writer
	tally Tally

	timing heartbeat.Timing
	// unit is the verdict's time, to which faults and clients are scaled.
	unit              time.Duration
	serial, resources bool
	// checkpointAt is the length of log at which one is written.
	checkpointAt uint64

	names   []string
	hosts   []*host
	disk    *simdisk.Disk
	board   [][]byte
	clients []*client
	weather
	oracle
}

// Run plays one seed: a spell of faults, and then calm, in which the service must return.
// The error says which guarantee was broken. trace, unless nil, gets all that happens.
func Run(seed uint64, trace io.Writer) (tally Tally, err error) {
	w := newWorld(seed, trace)
	defer func() {
		failure := recover()
		for _, h := range w.hosts {
			h.endDaemon()
		}
		if failure != nil {
			if _, expected := failure.(violation); !expected {
				panic(fmt.Sprintf("seed %d: %v", seed, failure))
			}
			err = fmt.Errorf("seed %d, at %v: %v", seed, w.now, failure)
		}
		tally = w.tally
		tally.Runs, tally.Simulated = 1, w.now
	}()
	for _, h := range w.hosts {
		w.after(w.upTo(w.unit/4), h.startDaemon)
	}
	for i := range 2 + w.IntN(2) {
		w.clients = append(w.clients, newClient(w, i))
	}
	calm := w.planFaults()
	w.runUntil(calm)
	w.endFaults()
	w.awaitRecovery()
	return tally, nil
}

func newWorld(seed uint64, trace io.Writer) *world {
	w := &world{Rand: rand.New(rand.NewPCG(seed, 0)), trace: trace}
	profile := pick(w, "standard", "standard", "classic", "fast")
	w.timing, _ = heartbeat.Profile(profile)
	w.unit, w.serial, w.resources = w.timing.VerdictAfter(), w.chance(2), w.chance(2)
	w.checkpointAt = pick[uint64](w, 64<<10, 256<<10, 600<<10)
	w.names = []string{"mds1", "mds2", "mds3"}[:pick(w, 2, 2, 3)]
	w.disk, w.board = formatted(len(w.names)).Clone(), make([][]byte, len(w.names))
	for i, name := range w.names {
		w.hosts = append(w.hosts, &host{world: w, index: i, name: name, clock: clock{rate: 1}})
	}
	w.log("", "%d nodes, profile %s, serial line %t, resources %t", len(w.names), profile, w.serial, w.resources)
	return w
}

func pick[T string | int | uint64 | float64 | *host](w *world, choices ...T) T {
	return choices[w.IntN(len(choices))]
}

// chance is true once in n.
func (w *world) chance(n int) bool { return w.IntN(n) == 0 }

func (w *world) upTo(d time.Duration) time.Duration { return time.Duration(w.Int64N(int64(d) + 1)) }

// scattered is upTo with short times as likely as long ones, over three powers of ten.
func (w *world) scattered(d time.Duration) time.Duration { return w.upTo(d >> w.IntN(10)) }

func (w *world) log(who, format string, args ...any) {
	if w.trace != nil {
		fmt.Fprintf(w.trace, "%12.6f %-5s %s\n", w.now.Seconds(), who, fmt.Sprintf(format, args...))
	}
}

type event struct {
	at     time.Duration
	serial uint64
	run    func()
}

// agenda is a heap. Events of one instant keep the order in which they were made.
type agenda struct {
	events  []*event
	serials uint64
}

func (a *agenda) Len() int      { return len(a.events) }
func (a *agenda) Swap(i, j int) { a.events[i], a.events[j] = a.events[j], a.events[i] }
func (a *agenda) Push(e any)    { a.events = append(a.events, e.(*event)) }

func (a *agenda) Less(i, j int) bool {
	x, y := a.events[i], a.events[j]
	return x.at < y.at || x.at == y.at && x.serial < y.serial
}

func (a *agenda) Pop() any {
	last := a.events[len(a.events)-1]
	a.events = a.events[:len(a.events)-1]
	return last
}

func (w *world) after(d time.Duration, run func()) {
	w.queue.serials++
	heap.Push(&w.queue, &event{w.now + max(d, 0), w.queue.serials, run})
}

// maxSteps is far above what any run needs, so reaching it shows a loop that never rests.
const maxSteps = 20_000_000

func (w *world) runUntil(end time.Duration) {
	for w.queue.Len() > 0 && w.queue.events[0].at <= end {
		e := heap.Pop(&w.queue).(*event)
		w.now = e.at
		e.run()
		if w.tally.Steps++; w.tally.Steps > maxSteps {
			violate("the cluster never comes to rest")
		}
	}
	w.now = end
}
