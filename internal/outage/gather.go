package outage

import (
	"context"
	"errors"
	"sync"

	"hamds/internal/admin"
)

// Gather asks for the targets' accounts at once, so that it waits no longer than for one.
// It returns those that it got beside any error, and names the others as silent.
func Gather(ctx context.Context, c *admin.Client, targets []string, nodes ...string) (accounts []admin.Account, silent []string, _ error) {
	answers, errs := make([]admin.Account, len(targets)), make([]error, len(targets))
	var asking sync.WaitGroup
	for i, target := range targets {
		asking.Go(func() { answers[i], errs[i] = c.Account(ctx, target, nodes...) })
	}
	asking.Wait()
	for i, target := range targets {
		if errs[i] == nil {
			accounts = append(accounts, answers[i])
		} else {
			silent = append(silent, target)
		}
	}
	return accounts, silent, errors.Join(errs...)
}
