package sim

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"syscall"
	"time"

	"hamds/failover"
	"hamds/heartbeat"
	"hamds/internal/wire"
	"hamds/journal"
	"hamds/state"
)

// A violation is a broken guarantee. It ends the run, as a panic.
type violation string

func violate(format string, args ...any) { panic(violation(fmt.Sprintf(format, args...))) }

// oracle is what is true of the whole cluster, which no node can know.
type oracle struct {
	// history has what each record has led to on the first node that applied it.
	history []outcome
	// claimed is the highest epoch whose claim has succeeded.
	claimed uint64
	// files are those whose creation a client has seen acknowledged.
	files      [][]byte
	lockHolder *client
	token      uint64
	// quiet keeps the clients from making further calls.
	quiet bool
}

type outcome struct {
	epoch  uint64
	digest state.Digest
}

// checkRecord follows each record that is acknowledged or read, and with no epoch each
// checkpoint that is loaded.
func (o *oracle) checkRecord(node string, epoch uint64, s *state.State) {
	switch index := s.Index(); {
	case index == uint64(len(o.history))+1 && epoch != 0:
		o.history = append(o.history, outcome{epoch, s.Digest()})
	case index > uint64(len(o.history)):
		violate("%s has record %d, and only %d were committed", node, index, len(o.history))
	case o.history[index-1].digest != s.Digest(), epoch != 0 && o.history[index-1].epoch != epoch:
		violate("two histories: %s has record %d of epoch %d, and another node has one of epoch %d", node, index, epoch, o.history[index-1].epoch)
	}
}

func (o *oracle) checkClaim(term journal.Term) {
	if term.Epoch() > o.claimed && term.Start() < uint64(len(o.history)) {
		violate("lost records: epoch %d starts after record %d, and %d were committed", term.Epoch(), term.Start(), len(o.history))
	}
	o.claimed = max(o.claimed, term.Epoch())
}

func (o *oracle) checkConfirmation(node string, epoch, claimedBefore uint64) {
	if epoch < claimedBefore {
		violate("two actives: %s acknowledges in epoch %d what it began after epoch %d was claimed", node, epoch, claimedBefore)
	}
}

// checkFailure allows only the errors that a fault explains. No fault here damages what
// was acknowledged, and no node has a twin.
func (w *world) checkFailure(node string, err error) {
	if w.log(node, "the journal fails: %v", err); !errors.Is(err, errIO) && !errors.Is(err, journal.ErrFull) {
		violate("the journal on %s fails with no cause: %v", node, err)
	}
}

func (w *world) checkStart(h *host) {
	for _, other := range w.hosts {
		if other != h && (other.up || other.starting > 0) {
			violate("resources on two nodes: %s starts them while %s has them", h.name, other.name)
		}
	}
}

func (o *oracle) checkReason(reason failover.Reason) {
	if sentence := reason.String(); reason.Code == "" || !strings.Contains(sentence, " ") || strings.ContainsAny(sentence, "\n%") {
		violate("the decision %q has no sentence: %q", reason.Code, sentence)
	}
}

func (o *oracle) checkReply(c *client, call *wire.Request, reply *wire.Reply) {
	switch errno := syscall.Errno(reply.Errno); {
	case reply.NoSession:
		violate("client %d has lost its session", c.number)
	case call.Op == wire.Op_OP_CREATE && errno == syscall.EEXIST:
		violate("applied twice: the creation of %s", call.Name)
	case call.Op == wire.Op_OP_LOOKUP && errno == syscall.ENOENT:
		violate("lost or stale: %s was acknowledged, and a later lookup does not find it", call.Name)
	case call.Op == wire.Op_OP_LOCK && errno == syscall.EAGAIN:
	case errno != 0:
		violate("%v fails: %v", call.Op, errno)
	case call.Op == wire.Op_OP_CREATE:
		o.files = append(o.files, call.Name)
	case call.Op == wire.Op_OP_LOCK && (o.lockHolder != nil || reply.Number <= o.token):
		violate("the lock is granted with token %d, while another client has had it with %d", reply.Number, o.token)
	case call.Op == wire.Op_OP_LOCK:
		o.lockHolder, o.token = c, reply.Number
	}
}

// recoveryTime covers the longest waits that the machine imposes, after takeovers and
// failed resources, one after the other.
const recoveryTime = 10 * time.Minute

// awaitRecovery wants a new call of each client answered, and then all nodes alike and well.
func (w *world) awaitRecovery() {
	await := func(lack func() string) {
		for deadline := w.now + recoveryTime; lack() != ""; w.runUntil(w.now + w.unit/4) {
			if w.now > deadline {
				violate("no recovery: %v after the faults have stopped, %s", recoveryTime, lack())
			}
		}
	}
	var wanted []int
	for _, c := range w.clients {
		wanted = append(wanted, c.answered+2)
	}
	await(func() string {
		if slices.ContainsFunc(w.clients, func(c *client) bool { return c.answered < wanted[c.number] }) {
			return "a client gets no answer"
		}
		return ""
	})
	w.quiet = true
	await(w.unwell)
	for _, h := range w.hosts {
		w.checkFiles(h.name, h.daemon.replica.state)
	}
}

func (w *world) unwell() string {
	if slices.ContainsFunc(w.clients, func(c *client) bool { return c.call != nil }) {
		return "a client gets no answer"
	}
	actives := 0
	for _, h := range w.hosts {
		d := h.daemon
		switch {
		case d == nil || d.request.Leave:
			return h.name + " has no daemon"
		case !d.intent.Report.Ready || d.facts.index != uint64(len(w.history)) || d.replica.state == nil:
			return fmt.Sprintf("%s is not ready: %v", h.name, d.intent.Reason)
		case w.resources && h.up != (d.facts.role == heartbeat.Active):
			return fmt.Sprintf("%s is %v, and has the resources up: %t", h.name, d.facts.role, h.up)
		case d.facts.role == heartbeat.Active:
			actives++
		}
		for _, p := range d.detector.View(d.local()).Peers {
			if p.Verdict != heartbeat.Healthy {
				return fmt.Sprintf("%s finds %s %s", h.name, p.Name, p.Verdict)
			}
		}
	}
	if actives != 1 {
		return fmt.Sprintf("%d nodes are active", actives)
	}
	return ""
}

func (o *oracle) checkFiles(node string, s *state.State) {
	for _, name := range o.files {
		var reply wire.Reply
		if reply.UnmarshalVT(s.Query(nil, &wire.Request{Op: wire.Op_OP_LOOKUP, Ino: wire.RootIno, Name: name})) != nil || reply.Errno != 0 {
			violate("lost: %s was acknowledged, and %s does not have it", name, node)
		}
	}
	if made := s.Counts().Inodes - 1; made != uint64(len(o.files)) {
		violate("%s has %d files, and clients have made %d", node, made, len(o.files))
	}
}
