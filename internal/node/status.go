package node

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"hamds/internal/admin"
	"hamds/internal/buildinfo"
)

// adminView is the node as the admin routes see it.
type adminView struct{ *Node }

func (n adminView) Target(name string) (admin.Target, error) { return n.target(name) }

func (n adminView) Backup(ctx context.Context, name string, request admin.BackupRequest, progress func(admin.BackupUpdate)) (admin.BackupResult, error) {
	t, err := n.target(name)
	if err != nil {
		return admin.BackupResult{}, err
	}
	return n.keeper(t).Backup(ctx, request, progress)
}

func (n adminView) Inject(f admin.Fault) error {
	if _, err := n.target(f.Target); err != nil && f.Kind == admin.FaultJournal {
		return err
	}
	return n.faults.Inject(f)
}

func (n adminView) Status() admin.NodeStatus {
	view := n.monitor.View()
	st := admin.NodeStatus{
		Name: n.self.Name, Version: buildinfo.Version, ConfigHash: fmt.Sprintf("%016x", n.cfg.Load().Fingerprint()),
		UptimeSeconds: time.Since(n.began).Seconds(), LinkUp: view.LinkUp,
		Warnings: []string{}, Peers: []admin.PeerStatus{}, Targets: []admin.TargetStatus{},
	}
	st.ObserveOnly = n.cfg.Load().ObserveOnly
	n.fenceStatus(&st)
	n.raftStatus(&st)
	if view.Twin {
		st.Warnings = append(st.Warnings, fmt.Sprintf("another daemon is running as %s; find it and stop it", n.self.Name))
	}
	for _, name := range n.faults.Active() {
		st.Warnings = append(st.Warnings, "a drill has given it the fault "+name+", which ends by itself")
	}
	if trouble := n.reloadTrouble.Load(); trouble != nil {
		st.Warnings = append(st.Warnings, *trouble)
	}
	for _, p := range view.Peers {
		peer := admin.PeerStatus{
			Name: p.Name, Verdict: string(p.Verdict), Reason: p.Explain(), Tier: p.Tier,
			SilenceMS: float64(p.Silence.Milliseconds()), Channels: map[string]string{}, ConfigDiffers: p.ConfigDiffers,
		}
		for kind, up := range p.Channels {
			peer.Channels[string(kind)] = "down"
			if up {
				peer.Channels[string(kind)] = "up"
			}
		}
		st.Peers = append(st.Peers, peer)
	}
	for _, t := range n.targets() {
		own := t.Status()
		own.Backups = n.keeper(t).Status()
		st.Targets = append(st.Targets, own)
	}
	return st
}

// Summary says in one line what the node is doing.
func (n *Node) Summary() string {
	const shown = 3
	var parts []string
	for _, t := range n.targets()[:min(len(n.targets()), shown)] {
		parts = append(parts, t.Status().Reason)
	}
	if more := len(n.targets()) - shown; more > 0 {
		parts = append(parts, fmt.Sprintf("and %d more targets", more))
	}
	return cmp.Or(strings.Join(parts, "; "), n.self.Name+" runs no target")
}

// Events joins the node's own history with those that its journals hold.
func (n adminView) Events() []admin.Event {
	list := n.events.List()
	seen := map[string]bool{}
	for _, e := range list {
		seen[e.ID] = true
	}
	for _, t := range n.targets() {
		list = append(list, slices.DeleteFunc(t.Events(), func(e admin.Event) bool { return seen[e.ID] })...)
	}
	slices.SortStableFunc(list, func(a, b admin.Event) int { return a.Time.Compare(b.Time) })
	return list
}
