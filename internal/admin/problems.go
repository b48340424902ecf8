package admin

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"syscall"

	"hamds/failover"
	"hamds/heartbeat"
	"hamds/internal/config"
)

// problems gives one sentence for each cause, and none for its echoes: a dead
// node's channels are down as a matter of course.
func (v views) problems(s ClusterStatus) []string {
	var outages, others []string
	for _, node := range s.Nodes {
		if !node.Reachable {
			others = append(others, v.unreachable(node))
		}
	}
	for _, t := range s.Targets {
		target, _ := v.cfg.Target(t.Name)
		replicas := v.replicas(target)
		if t.Active == "" {
			outages = append(outages, v.outage(t, replicas))
		}
		others = append(others, v.targetProblems(target, t, replicas)...)
		others = append(others, v.memberFaults(t, replicas)...)
	}
	others = append(others, v.membershipProblems(s.Targets)...)
	others = append(others, drainProblems(s)...)
	others = append(others, v.channelProblems()...)
	others = append(others, v.configProblems()...)
	for _, t := range s.Targets {
		others = append(others, backupProblems(t)...)
	}
	for _, node := range v.cfg.Nodes {
		for _, warning := range v.status[node.Name].Warnings {
			others = append(others, node.Name+": "+warning)
		}
	}
	return append(append([]string{}, outages...), others...)
}

func (v views) unreachable(node ClusterNode) string {
	seen, advice := v.of(node.Name), "check that host, and that mdsd runs on it"
	switch {
	case node.Error == syscall.ECONNREFUSED.Error():
		advice = "start mdsd on it"
	case strings.Contains(node.Error, "tls:") || strings.Contains(node.Error, "certificate"):
		advice = "check that " + v.cfg.Credentials + " is a copy of the credentials that it uses"
	case len(seen) > 0 && !slices.ContainsFunc(seen, gone):
		advice = "its peers have not given up on it, so check the network to it, and whether it is stalled"
	}
	return fmt.Sprintf("%s does not answer at %s (%s); %s", node.Name, node.Address, node.Error, advice)
}

const (
	adviseWatch = "follow it with `hamonctl status --watch`"
	adviseMend  = "`hamonctl events` shows what failed"
)

// Watched returns the status for an operator who is watching it, and needs no advice to.
func (s ClusterStatus) Watched() ClusterStatus {
	s.Problems = slices.Clone(s.Problems)
	for i, problem := range s.Problems {
		s.Problems[i] = strings.TrimSuffix(problem, "; "+adviseWatch)
	}
	return s
}

// outageAdvice is for the decisions that explain an outage by themselves.
var outageAdvice = map[failover.Code]string{
	failover.FenceFailed:  "mend the fence, or make sure that NODE is off and run `hamonctl fence NODE --confirm`",
	failover.StillWriting: "mend the heartbeat channels, or run `hamonctl fence NODE`",
	failover.Fencing:      adviseWatch, failover.AwaitingStop: adviseWatch, failover.Grace: adviseWatch,
	failover.StartingResources: adviseWatch, failover.StoppingResources: adviseWatch,
	failover.ResourceFailed: adviseMend, failover.Restarting: adviseMend, failover.RuledOut: adviseMend, failover.Unfenceable: adviseMend,
}

func (v views) outage(t ClusterTarget, replicas []replica) string {
	head := t.Name + " has no active node"
	if cause := v.journalOutage(t); cause != "" {
		return head + ": " + cause
	}
	if len(replicas) == 0 {
		return head + ", as none of its nodes answers; bring one of them back"
	}
	for _, r := range replicas {
		if advice, ok := outageAdvice[failover.Code(r.Code)]; ok && (r.Role != "standby" || r.Code != string(failover.RuledOut)) {
			return head + ": " + r.Reason + "; " + strings.ReplaceAll(advice, "NODE", cmp.Or(r.About, "NODE"))
		}
	}
	for _, r := range replicas {
		if r.Role == "claiming" || r.Role == "starting" {
			return head + " yet: " + r.node + " is taking over; " + adviseWatch
		}
	}
	holder := newest(replicas).Holder
	if _, answered := v.status[holder]; !answered && len(v.of(holder)) > 0 && !slices.ContainsFunc(v.of(holder), gone) {
		return t.Name + " has no active node that answers: " + holder + " held it last, and its peers have not given up on it; " + adviseWatch
	}
	if t.Paused {
		return head + ", and failover is paused; run `hamonctl resume" + v.flag(t.Name) + "`"
	}
	if next, ok := t.Successor(); ok {
		return head + "; if that lasts, run `hamonctl switchover" + v.flag(t.Name) + " --to " + next.Name + "`"
	}
	if ways := heldBack(t); ways != "" {
		return head + ", and no standby may take it; " + ways
	}
	return head + ", and no standby is ready; `hamonctl events` shows why"
}

// flag is what a command needs to pick the target out.
func (v views) flag(target string) string {
	if len(v.cfg.Targets) == 1 {
		return ""
	}
	return " --target " + target
}

func (v views) targetProblems(target config.Target, t ClusterTarget, replicas []replica) (problems []string) {
	warned := map[string]bool{}
	for _, r := range replicas {
		if r.Fault != "" && !v.echoes(t, r.node, r.Fault) && (t.Active != "" || !strings.Contains(v.outage(t, replicas), r.Fault)) {
			problems = append(problems, fmt.Sprintf("%s on %s has a fault: %s; run `hamonctl check` on %[2]s", t.Name, r.node, r.Fault))
		}
		for _, warning := range r.Warnings {
			if !warned[warning] {
				problems = append(problems, t.Name+": "+warning)
			}
			warned[warning] = true
		}
	}
	if t.Active == "" {
		return problems
	}
	if _, ok := t.Successor(); !ok {
		advice := standbyAdvice(target, t)
		problems = append(problems, fmt.Sprintf("%s has no ready standby, so it would not survive the loss of %s; %s", t.Name, t.Active, advice))
	}
	for _, r := range t.Resources {
		switch {
		case r.Node != "" && r.Node != t.Active && r.State != "unknown":
			problems = append(problems, fmt.Sprintf("%s of %s is %s on %s, which is not the active node; `hamonctl events` shows what is done about it", r.Name, t.Name, r.State, r.Node))
		case r.State != "running" && r.State != "unknown" || r.State == "unknown" && r.Detail != "":
			problems = append(problems, fmt.Sprintf("%s of %s is %s on %s (%s); run `hamonctl check` there", r.Name, t.Name, r.State, cmp.Or(r.Node, t.Active), cmp.Or(r.Detail, "no reason given")))
		}
	}
	if t.Paused {
		problems = append(problems, "failover of "+t.Name+" is paused; when the maintenance is over, run `hamonctl resume"+v.flag(t.Name)+"`")
	}
	return problems
}

func (v views) channelProblems() (problems []string) {
	kinds := []struct {
		kind         heartbeat.Kind
		name, advice string
	}{
		{heartbeat.KindNetwork, "network", "check their links, the switch, and that no firewall blocks UDP"},
		{heartbeat.KindSerial, "serial line", "check the cable, and the device at each end"},
		{heartbeat.KindDisk, "disk heartbeat", "check that both reach the shared device"},
	}
	for i, a := range v.cfg.Nodes {
		if status, answered := v.status[a.Name]; answered && !status.LinkUp {
			problems = append(problems, a.Name+"'s network link is down; check its NIC and cable")
		}
		for _, b := range v.cfg.Nodes[i+1:] {
			if v.absent(a.Name) || v.absent(b.Name) {
				continue
			}
			for _, k := range kinds {
				if v.between(a.Name, b.Name, k.kind) == ChannelDown {
					problems = append(problems, fmt.Sprintf("the %s between %s and %s is down; %s", k.name, a.Name, b.Name, k.advice))
				}
			}
		}
	}
	return problems
}

// absent reports whether a node gave no answer, and no peer hears it either.
func (v views) absent(name string) bool {
	_, answered := v.status[name]
	return !answered && !slices.ContainsFunc(v.of(name), func(p PeerStatus) bool {
		return !gone(p) && p.Verdict != string(heartbeat.Unknown) && (p.Tier == 0 || p.Verdict != string(heartbeat.Healthy))
	})
}

func (v views) configProblems() (problems []string) {
	const advice = "put one file on every node, then reload or restart mdsd"
	for _, node := range v.cfg.Nodes {
		status, answered := v.status[node.Name]
		hash, err := strconv.ParseUint(status.ConfigHash, 16, 64)
		switch {
		case answered && (err != nil || hash != v.cfg.Fingerprint()):
			problems = append(problems, fmt.Sprintf("%s runs a config that differs from %s; %s", node.Name, v.cfg.Path, advice))
		case !answered && !v.absent(node.Name) && slices.ContainsFunc(v.of(node.Name), func(p PeerStatus) bool { return p.ConfigDiffers }):
			problems = append(problems, fmt.Sprintf("%s runs a config that differs from its peers'; %s", node.Name, advice))
		}
	}
	return problems
}
