package testbed

import (
	"bufio"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"syscall"
	"time"

	"hamds/internal/rig"
)

// pduAgent passes its request to the test binary, and exits with the answer.
const pduAgent = `#!/bin/sh
while IFS== read -r name value; do
	case $name in
	action) action=$value ;;
	nodename) node=$value ;;
	esac
done
[ "$action" = metadata ] && exit 0
cd "${0%/*}" && mkfifo "reply.$$" || exit 1
exec 3<>"reply.$$"
echo "$action $node reply.$$" >requests
read -r code words <&3
echo "$words" >&2
exit "$code"
`

// PDUComplaint is what the agent of a broken PDU says.
const PDUComplaint = "the PDU does not answer"

// PDU is a fence device that calls Node.PowerOff. Its methods may be called
// from any goroutine.
type PDU struct {
	// Agent is the path of its fence agent.
	Agent string

	cluster *Cluster
	outlets sync.RWMutex

	mu     sync.Mutex
	broken bool
	lag    time.Duration
	calls  []PDUCall
	// cutAt has the nodes that were turned off, and whose status has not been asked since.
	cutAt map[string]time.Time
}

// PDUCall is a request that reached a PDU.
type PDUCall struct {
	Action, Node string
	// Took is how long the PDU needed, and zero until it has answered.
	Took time.Duration
}

// NewPDU returns a PDU with an outlet for each node, whose agent is fence_NAME.
func (c *Cluster) NewPDU(name string) *PDU {
	c.t.Helper()
	dir := filepath.Join(c.Dir, name)
	p := &PDU{Agent: filepath.Join(dir, "fence_"+name), cluster: c, cutAt: map[string]time.Time{}}
	rig.Must(c.t, os.Mkdir(dir, 0o700))
	WriteScript(c.t, p.Agent, pduAgent)
	rig.Must(c.t, syscall.Mkfifo(filepath.Join(dir, "requests"), 0o600))
	// Held for writing too, the pipe does not end with each request.
	requests, err := os.OpenFile(filepath.Join(dir, "requests"), os.O_RDWR, 0)
	rig.Must(c.t, err)
	var served sync.WaitGroup
	served.Go(func() {
		for lines := bufio.NewScanner(requests); lines.Scan(); {
			var call PDUCall
			var reply string
			if _, err := fmt.Sscan(lines.Text(), &call.Action, &call.Node, &reply); err != nil {
				c.t.Errorf("the PDU was asked %q: %v", lines.Text(), err)
			}
			served.Go(func() { p.serve(call, filepath.Join(dir, reply)) })
		}
	})
	c.t.Cleanup(func() {
		_ = requests.Close()
		served.Wait()
	})
	return p
}

// Level returns a fence level for this PDU, as one line of YAML.
func (p *PDU) Level() string { return fmt.Sprintf("{agent: %q, monitor_interval: 1s}", p.Agent) }

// SetBroken makes every request fail, or undoes that.
func (p *PDU) SetBroken(broken bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.broken = broken
}

// SetLag sets the time from a request for off to the cut. As with a real device,
// the cut comes even if whoever asked is dead by then.
func (p *PDU) SetLag(lag time.Duration) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.lag = lag
}

// Between runs work between cuts: one that is asked for meanwhile comes after it.
func (p *PDU) Between(work func()) {
	p.outlets.Lock()
	defer p.outlets.Unlock()
	work()
}

// Unconfirmed reports whether a fence has yet to see that the node is off. Powering it on
// meanwhile would fail that fence. Whoever asked may have died, so this lapses.
func (p *PDU) Unconfirmed(n *Node) bool {
	const lapse = 5 * time.Second
	p.mu.Lock()
	defer p.mu.Unlock()
	return time.Since(p.cutAt[n.Name]) < lapse
}

// Calls returns the requests so far, oldest first, but none for monitor.
func (p *PDU) Calls() []PDUCall {
	p.mu.Lock()
	defer p.mu.Unlock()
	return slices.DeleteFunc(slices.Clone(p.calls), func(call PDUCall) bool { return call.Action == "monitor" })
}

func (p *PDU) serve(call PDUCall, replyPath string) {
	began := time.Now()
	p.mu.Lock()
	broken, lag, at := p.broken, p.lag, len(p.calls)
	p.calls = append(p.calls, call)
	if call.Action == "off" && !broken {
		p.cutAt[call.Node] = began
	}
	p.mu.Unlock()

	answer := "1 " + PDUComplaint
	if !broken {
		answer = p.act(call, lag)
	}
	p.mu.Lock()
	if p.calls[at].Took = time.Since(began); call.Action == "status" && began.After(p.cutAt[call.Node]) {
		delete(p.cutAt, call.Node)
	}
	p.mu.Unlock()

	// An agent that has been killed has no use for the answer.
	reply, err := os.OpenFile(replyPath, os.O_WRONLY|syscall.O_NONBLOCK, 0)
	_ = os.Remove(replyPath)
	if err == nil {
		fmt.Fprintln(reply, answer)
		_ = reply.Close()
	}
}

func (p *PDU) act(call PDUCall, lag time.Duration) (answer string) {
	nodes := p.cluster.Nodes
	at := slices.IndexFunc(nodes, func(n *Node) bool { return n.Name == call.Node })
	switch {
	case at < 0:
		return "1 there is no such outlet"
	case call.Action == "off":
		time.Sleep(lag)
		p.outlets.RLock()
		defer p.outlets.RUnlock()
		nodes[at].PowerOff()
	case call.Action == "status" && !nodes[at].Powered():
		return "2"
	case call.Action != "status" && call.Action != "monitor":
		return "1 there is no such action"
	}
	return "0"
}
