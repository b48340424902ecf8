package failover

import (
	"strings"
	"time"

	"hamds/heartbeat"
)

// Code is the type of a reason. Its text is stable, for scripts to match.
type Code string

// The codes, grouped by the role in which they are given.
const (
	Loading    Code = "loading"
	TakingOver Code = "taking-over"
	Releasing  Code = "releasing"
	Faulted    Code = "faulted"

	Serving       Code = "serving"
	Staying       Code = "staying"
	Offering      Code = "offering"
	SwitchingOver Code = "switchover"
	HandingOver   Code = "handover"
	ShuttingDown  Code = "shutdown"
	Draining      Code = "drain"
	FailingBack   Code = "failback"
	NoSuccessor   Code = "no-successor"
	Stranded      Code = "stranded"

	Probing           Code = "probing"
	AwaitingStop      Code = "awaiting-stop"
	Fencing           Code = "fencing"
	FenceFailed       Code = "fence-failed"
	StartingResources Code = "starting-resources"
	StoppingResources Code = "stopping-resources"
	ResourceFailed    Code = "resource-failed"
	Restarting        Code = "restarting-resources"
	RuledOut          Code = "ruled-out"
	Unfenceable       Code = "unfenceable"
	Evacuating        Code = "resource-handover"
	Deferring         Code = "resources-elsewhere"
	Superseded        Code = "superseded"

	Grace        Code = "restart-grace"
	StillWriting Code = "still-writing"
	Following    Code = "following"
	Accepting    Code = "accepting"
	Yielding     Code = "yielding"
	BackingOff   Code = "backing-off"
	HeldByPause  Code = "paused"
	CutOff       Code = "cut-off"
	Recovering   Code = "recovering"
	NotShared    Code = "journal-not-shared"
	Replaced     Code = "journal-replaced"
	Diverged     Code = "diverged"
	Drained      Code = "drained"
	AtCap        Code = "at-cap"
	Leaving      Code = "leaving"

	// These go with a claim.
	FirstStart    Code = "first-start"
	Resuming      Code = "resuming"
	Released      Code = "released"
	HolderDead    Code = "holder-dead"
	HolderFailed  Code = "holder-failed"
	HolderIdle    Code = "holder-idle"
	TakeoverAsked Code = "takeover-asked"
)

// Reason says why a decision was made. Equal reasons compare equal.
type Reason struct {
	Code         Code
	Target, Self string
	// Node is the other node that the reason is about, if any.
	Node string
	// Verdict is set if the decision rests on one, and Detail gives its evidence.
	Verdict heartbeat.Verdict
	Detail  string
	// Wait is the length of a back-off or a grace.
	Wait time.Duration
}

var sentences = map[Code]string{
	Loading:    "{self} is loading {target} from the journal",
	TakingOver: "{self} is taking {target} over",
	Releasing:  "{self} is giving {target} up",
	Faulted:    "{self} cannot serve {target}",

	Serving:       "{self} serves {target}",
	Staying:       "{self} keeps {target}",
	Offering:      "{self} offers {target} to {node}",
	SwitchingOver: "{self} hands {target} to {node}, as the operator asked",
	HandingOver:   "{self} hands {target} to {node}",
	ShuttingDown:  "{self} is shutting down, and hands {target} to {node}",
	Draining:      "{self} is drained, and hands {target} to {node}",
	FailingBack:   "{self} hands {target} back to {node}, which is preferred",
	NoSuccessor:   "{self} cannot hand {target} over",
	Stranded:      "{self} keeps {target} for want of a standby that could take it",

	Probing:           "{self} is finding out where the resources of {target} run",
	AwaitingStop:      "{self} starts nothing of {target} until {node} has stopped its resources",
	Fencing:           "{self} is fencing {node}, which may still run the resources of {target}",
	FenceFailed:       "{self} starts nothing of {target}, as fencing {node} has failed, and tries again",
	StartingResources: "{self} is starting the resources of {target}",
	StoppingResources: "{self} is stopping the resources of {target}",
	ResourceFailed:    "{self} keeps {target}, as no standby would do better, and restarts its resources after {wait}",
	Restarting:        "{self} is restarting the resources of {target}, as no standby would do better",
	RuledOut:          "{self} cannot run the resources of {target} until they are mended and mdsd is reloaded",
	Unfenceable:       "{self} starts nothing of {target}, as it could not be fenced afterwards",
	Evacuating:        "{self} hands {target} to {node}",
	Deferring:         "{self} hands {target} to {node}, where its resources already run",
	Superseded:        "{self} gives up {target}, which it can serve no more in this epoch",

	Grace:        "{self} gives {node} {wait} to restart and adopt the resources of {target}",
	StillWriting: "{self} leaves {target} to {node}, which still writes to the journal",
	Following:    "{self} stands by while {node} holds {target}",
	Accepting:    "{self} accepts {target} from {node}",
	Yielding:     "{self} leaves {target} to {node}, which is better placed",
	BackingOff:   "{self} has taken {target} over too often, and leaves {wait} between takeovers",
	HeldByPause:  "{self} does not move {target} until `hamonctl resume`",
	CutOff:       "{self} will not take {target} over",
	Recovering:   "{self} waits to see that its journal of {target} stays well",
	NotShared:    "{node} serves {target} in an epoch that is not in the journal of {self}, so the two do not share one device",
	Replaced:     "{self} will not serve {target}, as a peer has a journal that was restored after its own; stop mdsd on {self}, and give it the restored one",
	Diverged:     "{self} will not take {target} over, as its state differs from the active's",
	Drained:      "{self} will not take {target} over until `hamonctl undrain {self}`",
	AtCap:        "{self} will not take {target} over, as it runs its max_targets already",
	Leaving:      "{self} is shutting down",

	FirstStart:    "{self} takes {target}, which has not run from this journal before",
	Resuming:      "{self} takes {target} up again, as no other node has claimed it since",
	Released:      "{self} takes {target}, which {node} has released",
	HolderDead:    "{self} takes {target} over",
	HolderFailed:  "{self} takes {target} over",
	HolderIdle:    "{self} takes {target} over, as {node} no longer serves it",
	TakeoverAsked: "{self} takes {target} over, as the operator asked",
}

// String renders the reason as one sentence, with no full stop.
func (r Reason) String() string {
	node := r.Node
	if node == "" {
		node = "the next standby to be ready"
	}
	sentence := strings.NewReplacer("{self}", r.Self, "{target}", r.Target, "{node}", node, "{wait}", r.Wait.String()).Replace(sentences[r.Code])
	if r.Detail != "" {
		sentence += ": " + r.Detail
	}
	return sentence
}
