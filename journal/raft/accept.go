package raft

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"time"

	"hamds/internal/wire"
)

// Accept takes over a connection that another node's member has made. The caller
// has made sure that it is from a node of the cluster. find returns this node's
// member for a target.
func Accept(conn net.Conn, find func(target string) (*Log, error)) error {
	in, hello := wire.NewReader(conn), &wire.RaftHello{}
	_ = conn.SetDeadline(time.Now().Add(callTimeout))
	if _, err := in.Read(hello); err != nil {
		return errors.Join(err, hangUp(conn))
	}
	l, err := find(hello.Target)
	var g *group
	if err == nil {
		g, err = l.admit(hello)
	}
	if respond(conn, &wire.RaftAnswer{}, err) != nil || err != nil {
		return hangUp(conn)
	}
	_ = conn.SetDeadline(time.Time{})
	if !hello.Control {
		g.transport.streams.push(conn)
		return nil
	}

	defer func() { _ = hangUp(conn) }()
	defer context.AfterFunc(l.ctx, func() { _ = hangUp(conn) })()
	for {
		q := &wire.RaftQuestion{}
		if _, err := in.Read(q); err != nil {
			if _, malformed := errors.AsType[*wire.FrameError](err); malformed {
				return err
			}
			return nil
		}
		if l.answer(conn, q) != nil {
			return nil // The other member has gone, and will ask again.
		}
	}
}

func respond(conn net.Conn, answer *wire.RaftAnswer, err error) error {
	if err != nil {
		answer = &wire.RaftAnswer{Error: err.Error()}
	}
	_, err = conn.Write(wire.AppendFrame(nil, answer))
	return err
}

func (l *Log) admit(hello *wire.RaftHello) (*group, error) {
	g, _ := l.running()
	if g != nil {
		g.checkIncarnation(hello.Incarnation)
	}
	if !hello.Control && (g == nil || g.id.Load().Incarnation != hello.Incarnation) {
		return nil, fmt.Errorf("%s is not running this journal", l.opts.Self)
	}
	return g, nil
}

// checkIncarnation takes this member out for good once it learns that the journal
// was rebuilt without it. With other such members it could form a second majority.
func (g *group) checkIncarnation(seen uint64) {
	if seen > g.id.Load().Incarnation {
		g.standDown(permanent{fmt.Errorf("the journal has been rebuilt from another node's copy; stop mdsd here, move %s away, and start it again", g.log.opts.Dir)})
	}
}

func (l *Log) answer(conn net.Conn, q *wire.RaftQuestion) error {
	status, err := l.status()
	answer := &wire.RaftAnswer{Status: status}
	g, _ := l.running()
	ctx, cancel := context.WithTimeout(l.ctx, callTimeout)
	defer cancel()
	switch {
	case q.Kind == wire.RaftQuestion_STATUS || err != nil:
	case g == nil:
		err = errors.New("it has no journal yet")
	case q.Kind == wire.RaftQuestion_CAMPAIGN:
		go g.stand(q.Term)
	case q.Kind == wire.RaftQuestion_PROPOSE && q.Entry != nil:
		var after mark
		if after, err = g.propose(ctx, encodeEntry(q.Entry)); err == nil {
			answer.Head = after.head()
		}
	case q.Kind == wire.RaftQuestion_PROBE:
		ctx, cancel := context.WithTimeout(ctx, l.opts.Timing.Probe)
		defer cancel()
		if l.peers.poll(ctx, []string{q.Node}, func(statuses) bool { return false })[q.Node].GetLeader() != q.Node {
			err = errors.New("it does not lead")
		}
	case q.Kind == wire.RaftQuestion_SNAPSHOT:
		return g.sendSnapshot(conn)
	default:
		err = fmt.Errorf("it does not know question %d", q.Kind)
	}
	return respond(conn, answer, err)
}

func (g *group) sendSnapshot(conn net.Conn) error {
	head, snapshot, err := g.snapshots.newest()
	if err != nil || head == nil {
		return respond(conn, nil, errors.Join(errors.New("it has no snapshot to give"), err))
	}
	defer snapshot.Close()
	if err := respond(conn, &wire.RaftAnswer{Head: head, SnapshotBytes: uint64(snapshot.size)}, nil); err != nil {
		return err
	}
	_, err = io.Copy(patient{conn}, snapshot)
	return err
}

// patient is a connection on which each read or write has callTimeout.
type patient struct{ net.Conn }

func (p patient) Write(b []byte) (int, error) {
	_ = p.SetWriteDeadline(time.Now().Add(callTimeout))
	return p.Conn.Write(b)
}
