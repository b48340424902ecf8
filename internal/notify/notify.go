// Package notify runs the operator's commands on events. Each command gets its
// events in order, and none can hold up the daemon or another command.
package notify

import (
	"context"
	"log/slog"
	"strings"
	"sync"
	"time"

	"hamds/internal/admin"
	"hamds/internal/config"
)

const (
	queueLength = 256
	drainTime   = 5 * time.Second
)

// Notifier holds a queue for each command that has events to take.
type Notifier struct {
	config  func() []config.Notify
	cluster string
	log     *slog.Logger
	drain   time.Duration
	wake    chan struct{}

	mu sync.Mutex
	// queues is keyed by command line, so that a reload keeps the order.
	queues map[string]*queue
	ended  bool
}

type queue struct {
	jobs     []job
	unlogged int
	served   bool
}

type job struct {
	command config.Notify
	event   admin.Event
}

// New returns a Notifier for the commands that are in force at each event.
func New(commands func() []config.Notify, cluster string, log *slog.Logger) *Notifier {
	return &Notifier{
		config: commands, cluster: cluster, log: log, drain: drainTime,
		wake: make(chan struct{}, 1), queues: map[string]*queue{},
	}
}

// Send queues an event, even before Run, and never blocks. A full queue loses
// its oldest event, since the newest says how things stand.
func (n *Notifier) Send(event admin.Event) {
	commands := n.config()
	n.mu.Lock()
	defer n.mu.Unlock()
	for _, command := range commands {
		if n.ended || !command.Wants(event.Kind) {
			continue
		}
		key := strings.Join(command.Command, "\x00")
		q := n.queues[key]
		if q == nil {
			q = &queue{}
			n.queues[key] = q
		}
		if len(q.jobs) == queueLength {
			q.jobs = q.jobs[1:]
			q.unlogged++
		}
		q.jobs = append(q.jobs, job{command, event})
	}
	select {
	case n.wake <- struct{}{}:
	default:
	}
}

// Run delivers events until ctx ends, and then those still queued for at most 5 s.
func (n *Notifier) Run(ctx context.Context) {
	work, stop := context.WithCancel(context.WithoutCancel(ctx))
	defer stop()
	var workers sync.WaitGroup
	for last := false; !last; {
		select {
		case <-n.wake:
		case <-ctx.Done():
			last = true
		}
		n.mu.Lock()
		n.ended = last
		for key, q := range n.queues {
			if !q.served {
				q.served = true
				workers.Go(func() { n.serve(work, key, q) })
			}
		}
		n.mu.Unlock()
	}
	defer time.AfterFunc(n.drain, stop).Stop()
	workers.Wait()
}

func (n *Notifier) serve(ctx context.Context, key string, q *queue) {
	for {
		n.mu.Lock()
		if len(q.jobs) == 0 {
			delete(n.queues, key)
			n.mu.Unlock()
			return
		}
		next, lost, late := q.jobs[0], q.unlogged, ctx.Err() != nil
		if late {
			lost, q.jobs = lost+len(q.jobs), nil
		} else {
			q.jobs = q.jobs[1:]
		}
		q.unlogged = 0
		n.mu.Unlock()

		if lost > 0 {
			n.log.Warn("a notify command fell behind and missed events; make it faster, or give it fewer kinds",
				"command", next.command.Command[0], "dropped", lost)
		}
		if !late {
			n.deliver(ctx, next)
		}
	}
}
