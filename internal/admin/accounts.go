package admin

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"sync"
	"time"
)

// Check says what is wrong with an annotation, if anything.
func (a Annotation) Check() error {
	switch {
	case a.Category != nil && *a.Category != "" && !slices.Contains(Categories(), *a.Category):
		return fmt.Errorf("%.32q is not a category; use one of %s", *a.Category, strings.Join(Categories(), ", "))
	case a.Note != nil && len(*a.Note) > MaxNote:
		return fmt.Errorf("the note has %d bytes, and the limit is %d", len(*a.Note), MaxNote)
	}
	return nil
}

func handleAccount(mux *http.ServeMux, node Node) {
	mux.HandleFunc("GET /v1/targets/{target}/outages", func(w http.ResponseWriter, r *http.Request) {
		t, err := node.Target(r.PathValue("target"))
		if err != nil {
			respond(w, http.StatusNotFound, Problem{err.Error()})
		} else if account, loaded := t.Account(); loaded {
			respond(w, http.StatusOK, account)
		} else {
			respond(w, http.StatusConflict, Problem{"it has not read the journal to its end"})
		}
	})
	handleAction(mux, node, "annotate", func(ctx context.Context, t Target, a Annotation) (Outcome, error) { return t.Annotate(ctx, a) })
}

// Account returns a target's account from whichever of the nodes is furthest on; with
// none named, of all its nodes. If nobody serves the target, the last outage is ongoing.
func (c *Client) Account(ctx context.Context, target string, nodes ...string) (best Account, err error) {
	if t, _ := c.cfg.Target(target); len(nodes) == 0 {
		nodes = t.Nodes
	}
	// A silent node holds the answer up for long only while no other has given one.
	ctx, cancel := context.WithTimeout(ctx, answeringWait)
	defer cancel()
	answers, errs := make([]Account, len(nodes)), make([]error, len(nodes))
	var asking sync.WaitGroup
	for i, node := range nodes {
		asking.Go(func() {
			if answers[i], errs[i] = call[Account](ctx, c, node, http.MethodGet, "/v1/targets/"+url.PathEscape(target)+"/outages", nil); errs[i] != nil {
				errs[i] = fmt.Errorf("%s: %w", node, errs[i])
			} else {
				time.AfterFunc(eventsWait, cancel)
			}
		})
	}
	asking.Wait()
	if !slices.Contains(errs, nil) {
		return best, fmt.Errorf("no node gives the account of %s; start mdsd on one of them\n%w", target, errors.Join(errs...))
	}
	served := false
	for i, answer := range answers {
		if served = served || answer.Served; errs[i] == nil && answer.Index >= best.Index {
			best = answer
		}
	}
	best.Served = served
	return best.upTo(best.Now), nil
}

// upTo brings the entries that are still open up to now. A node learns of a new active a
// moment late, so the target counts as down only once the records have stopped too.
func (a Account) upTo(now time.Time) Account {
	const stampsMissed = 2500 * time.Millisecond
	down := !a.Served && !a.Alive.IsZero() && now.Sub(a.Alive) > stampsMissed
	if last := len(a.NoStandby) - 1; last >= 0 && a.NoStandby[last].Ongoing {
		if e := &a.NoStandby[last]; down {
			e.Ongoing = false
		} else {
			e.Seconds += max(now.Sub(a.Alive).Seconds(), 0)
		}
	}
	switch last := len(a.Outages) - 1; {
	case last >= 0 && a.Outages[last].Ongoing:
		a.Outages[last].Seconds += max(now.Sub(a.Alive).Seconds(), 0)
	case down:
		a.Outages = append(a.Outages, Outage{
			Target: a.Target, Start: a.Alive, Seconds: now.Sub(a.Alive).Seconds(), Ongoing: true, Cause: CauseOther,
			Reason: "no node serves " + a.Target + "; `hamonctl status` shows why", Phases: []Phase{},
		})
	}
	return a
}

// Annotate has the active record what the operator says of an entry.
func (c *Client) Annotate(ctx context.Context, target string, a Annotation) error {
	body, err := json.Marshal(a)
	if err != nil {
		return err
	}
	t, _ := c.Patient().Status(ctx, target).Target(target)
	if t.Active == "" {
		return fmt.Errorf("%s has no active node to record it; `hamonctl status` shows what to mend", target)
	}
	return c.post(ctx, t.Active, target, "annotate", body)
}
