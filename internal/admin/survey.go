package admin

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"time"

	"hamds/heartbeat"
)

const (
	// statusWait is how long a silent node can hold up the status that is shown.
	statusWait = time.Second
	// goneWait replaces it for a node that another has given up on. It is not
	// zero, because the verdict may be about to change.
	goneWait = 150 * time.Millisecond
	// answeringWait is for where a busy node must not pass for a stopped one.
	answeringWait = 10 * time.Second
	// eventsWait is longer than statusWait, as the answer is.
	eventsWait = 2 * time.Second
)

var errSilent = errors.New("timed out")

// Answer is what came of asking a node for its status.
type Answer struct {
	Status NodeStatus
	Err    error
}

// Status asks all nodes at once, and merges what they say of the named targets,
// or of all.
func (c *Client) Status(ctx context.Context, targets ...string) ClusterStatus {
	return Merge(c.cfg, c.survey(ctx), targets...)
}

func (c *Client) survey(ctx context.Context) map[string]Answer {
	ctx, cancel := context.WithTimeout(ctx, c.wait)
	defer cancel()
	type arrival struct {
		node string
		Answer
	}
	arrivals := make(chan arrival, len(c.cfg.Nodes))
	for _, node := range c.cfg.Nodes {
		go func() {
			status, err := c.Node(ctx, node.Name)
			if err != nil && ctx.Err() != nil {
				err = errSilent
			}
			arrivals <- arrival{node.Name, Answer{status, err}}
		}()
	}
	answers := map[string]Answer{}
	for range c.cfg.Nodes {
		a := <-arrivals
		answers[a.node] = a.Answer
		if c.restAreGone(answers) {
			defer time.AfterFunc(goneWait, cancel).Stop()
		}
	}
	return answers
}

// Answering returns those of the nodes whose daemons answer, however slowly.
func (c *Client) Answering(ctx context.Context, nodes []string) []string {
	ctx, cancel := context.WithTimeout(ctx, answeringWait)
	defer cancel()
	answered := make([]string, len(nodes))
	var asking sync.WaitGroup
	for i, node := range nodes {
		asking.Go(func() {
			if _, err := c.Node(ctx, node); err == nil {
				answered[i] = node
			}
		})
	}
	asking.Wait()
	return slices.DeleteFunc(answered, func(node string) bool { return node == "" })
}

func (c *Client) restAreGone(answers map[string]Answer) bool {
	views := newViews(c.cfg, answers)
	for _, node := range c.cfg.Nodes {
		if _, in := answers[node.Name]; !in && !slices.ContainsFunc(views.of(node.Name), gone) {
			return false
		}
	}
	return true
}

func gone(peer PeerStatus) bool { return heartbeat.Verdict(peer.Verdict).Dead() }

// History is the events of all the nodes that answered.
type History struct {
	// Events has one copy of each, oldest first.
	Events []Event
	// Silent has "NODE: cause" for each node that did not answer.
	Silent []string
}

// Events asks all nodes at once. It fails only if none answers.
func (c *Client) Events(ctx context.Context) (History, error) {
	ctx, cancel := context.WithTimeout(ctx, max(eventsWait, c.wait))
	defer cancel()
	lists := make([][]Event, len(c.cfg.Nodes))
	errs := make([]chan error, len(c.cfg.Nodes))
	for i, node := range c.cfg.Nodes {
		errs[i] = make(chan error, 1)
		go func() {
			var err error
			if lists[i], err = c.NodeEvents(ctx, node.Name); err != nil && ctx.Err() != nil {
				err = errSilent
			}
			errs[i] <- err
		}()
	}
	var history History
	for i, node := range c.cfg.Nodes {
		if err := <-errs[i]; err != nil {
			history.Silent = append(history.Silent, node.Name+": "+err.Error())
		}
	}
	history.Events = mergeEvents(lists)
	if len(history.Silent) == len(c.cfg.Nodes) {
		return history, fmt.Errorf("no node answers (%s); start mdsd on them", strings.Join(history.Silent, "; "))
	}
	return history, nil
}

// mergeEvents keeps a node's own order for events of the same instant.
func mergeEvents(lists [][]Event) []Event {
	merged, seen := []Event{}, map[string]bool{}
	for _, event := range slices.Concat(lists...) {
		if seen[event.ID] {
			continue
		}
		seen[event.ID] = true
		if event.Phases == nil {
			event.Phases = []Phase{}
		}
		merged = append(merged, event)
	}
	slices.SortStableFunc(merged, func(a, b Event) int { return cmp.Compare(a.Time.UnixNano(), b.Time.UnixNano()) })
	return merged
}
