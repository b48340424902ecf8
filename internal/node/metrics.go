package node

import "hamds/internal/metrics"

func (n *Node) reading() metrics.Reading {
	// The status comes first: a reload may add a target meanwhile, and never removes one.
	r := metrics.Reading{Status: adminView{n}.Status(), Config: n.cfg.Load(), View: n.monitor.View(), Targets: map[string]metrics.Target{}}
	for _, t := range n.targets() {
		done := t.Counters()
		read := metrics.Target{
			Serving: t.Serving(), Connections: t.Gate().Clients(),
			Changes: done.Changes.Load(), Queries: done.Queries.Load(), Records: done.Records.Load(),
		}
		if t.Standing().Incarnation != 0 {
			read.Totals = new(t.Totals())
		}
		r.Targets[t.Name()] = read
	}
	return r
}
