package raft

import (
	"bytes"
	"context"
	"encoding/binary"
	"io"
	"net"
	"slices"
	"time"

	"github.com/hashicorp/go-hclog"
	hraft "github.com/hashicorp/raft"

	"hamds/internal/rig"
	"hamds/internal/wire"
	"hamds/journal/internal/journaltest"
)

// A puppet speaks the library's protocol to the member c in a's name, one message
// at a time.
type puppet struct {
	*cluster
	wire *hraft.NetworkTransport
	// base is c's state when the puppet began, at the end of its log.
	base mark
}

var puppetHeader = hraft.RPCHeader{ProtocolVersion: hraft.ProtocolVersionMax, ID: []byte("a"), Addr: []byte("a")}

// puppetStreams never accepts.
type puppetStreams struct {
	net.Listener
	cluster *cluster
}

func (s puppetStreams) Dial(to hraft.ServerAddress, _ time.Duration) (net.Conn, error) {
	caller := &Log{opts: Options{Target: "mdt0", Dial: func(ctx context.Context, node string) (net.Conn, error) {
		return s.cluster.dial(ctx, "puppet", node)
	}}, incarnation: foundingIncarnation}
	conn, _, err := caller.connect(s.cluster.Context(), string(to), false)
	return conn, err
}

func (c *cluster) puppet() *puppet {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	c.must(err)
	p := &puppet{cluster: c, base: c.group("c").log.ledger.current(), wire: hraft.NewNetworkTransportWithConfig(&hraft.NetworkTransportConfig{
		Stream: puppetStreams{listener, c}, Logger: hclog.NewNullLogger(), Timeout: rig.Patience, MsgpackUseNewTimeFormat: true,
	})}
	c.Cleanup(func() { _ = p.wire.Close() })
	return p
}

// alone returns a puppet for a member c that has a journal, and whose fellows have stopped.
func (c *cluster) alone() *puppet {
	c.timing.Election = calm
	c.serve()
	c.stop("a", "b")
	return c.puppet()
}

// at returns the state after some more records, the last of them from a leader
// that many terms later.
func (p *puppet) at(terms, records uint64) mark {
	m := p.base
	m.logTerm, m.logIndex, m.index = m.logTerm+terms, m.logIndex+records, m.index+records
	return m
}

// replicate sends the records between two states, as the leader of the second's term.
func (p *puppet) replicate(from, to mark, commit uint64) bool {
	req := &hraft.AppendEntriesRequest{RPCHeader: puppetHeader, Term: to.logTerm, PrevLogEntry: from.logIndex, PrevLogTerm: from.logTerm, LeaderCommitIndex: commit}
	for n := uint64(1); n <= to.index-from.index; n++ {
		command := encodeEntry(&wire.RaftEntry{Epoch: from.epoch, Index: from.index + n})
		req.Entries = append(req.Entries, &hraft.Log{Index: from.logIndex + n, Term: to.logTerm, Type: hraft.LogCommand, Data: command})
	}
	var resp hraft.AppendEntriesResponse
	return p.wire.AppendEntries("c", "c", req, &resp) == nil && resp.Success
}

func (p *puppet) mustReplicate(from, to mark) {
	p.Helper()
	if !p.replicate(from, to, 0) {
		p.Fatalf("entries %d to %d are refused", from.logIndex+1, to.logIndex)
	}
}

// history is what a replica has at a state of the puppet's making.
func (p *puppet) history(at mark) []journaltest.Entry {
	history := slices.Clone(p.replicas["a"].History)
	for index := p.base.index + 1; index <= at.index; index++ {
		history = append(history, journaltest.EntryOf(index, nil))
	}
	return history
}

func (p *puppet) checkpointAt(at mark) []byte {
	data, err := binary.Append(nil, binary.LittleEndian, p.history(at))
	p.must(err)
	return data
}

func (p *puppet) sendSnapshot(at mark, size int, data io.Reader) bool {
	var resp hraft.InstallSnapshotResponse
	return p.wire.InstallSnapshot("c", "c", &hraft.InstallSnapshotRequest{
		RPCHeader: puppetHeader, SnapshotVersion: hraft.SnapshotVersionMax, Term: at.logTerm, LastLogIndex: at.logIndex, LastLogTerm: at.logTerm,
		Configuration: at.configuration, ConfigurationIndex: at.configurationIndex, Size: int64(size),
	}, &resp, data) == nil && resp.Success
}

func (p *puppet) install(at mark) {
	p.Helper()
	data := append(wire.AppendFrame(nil, at.head()), p.checkpointAt(at)...)
	// A group that restarts may cut its own answer off.
	rig.Eventually(p, "the snapshot is taken", func() bool { return p.sendSnapshot(at, len(data), bytes.NewReader(data)) })
}

// carriesOn fails unless c comes to take records after a state, and then reads all up to them.
func (p *puppet) carriesOn(from mark) {
	p.Helper()
	to := from
	to.logIndex, to.index = from.logIndex+2, from.index+2
	rig.Eventually(p, "c takes further entries", func() bool { return p.replicate(from, to, to.logIndex) })
	p.replicas["puppet"] = &journaltest.Replica{History: p.history(to)}
	p.agree("puppet", "c")
}

// vote asks for a vote in a term, for a log that ends at the given term.
func (p *puppet) vote(term, lastTerm uint64) bool {
	p.Helper()
	var resp hraft.RequestVoteResponse
	req := &hraft.RequestVoteRequest{RPCHeader: puppetHeader, Term: term, LastLogTerm: lastTerm, LastLogIndex: 1 << 20, LeadershipTransfer: true}
	p.must(p.wire.RequestVote("c", "c", req, &resp))
	return resp.Granted
}

func (p *puppet) preVote(term uint64) bool {
	p.Helper()
	var resp hraft.RequestPreVoteResponse
	p.must(p.wire.RequestPreVote("c", "c", &hraft.RequestPreVoteRequest{RPCHeader: puppetHeader, Term: term, LastLogTerm: term, LastLogIndex: 1 << 20}, &resp))
	return resp.Granted
}
