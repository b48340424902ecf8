package provision

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"

	"hamds/journal"
	"hamds/journal/raft"
	"hamds/state"
)

// raftGround is this node's directory of a Raft journal.
type raftGround struct {
	endpoints
	incarnation uint64
	// own says that the directory is of this restore's making.
	own bool
}

func (g *raftGround) inspect(context.Context) (history, io.Closer, error) {
	opts, err := g.raftOptions()
	if err != nil {
		return nil, nil, err
	}
	found, err := raft.OpenCopy(opts)
	switch {
	case isAbsent(err):
		return nil, nil, nil
	case errors.Is(err, raft.ErrInUse):
		return nil, nil, fmt.Errorf("%w; stop mdsd on %s first", err, opts.Self)
	case err != nil:
		// It is set aside, and not destroyed.
		return nil, nil, occupied{err}
	}
	g.incarnation = found.Incarnation()
	return found, found, nil
}

func (g *raftGround) replace(base journal.Base, _ uint64, verify func(history) error) error {
	to, err := g.raftDestination()
	if err != nil {
		return err
	}
	written, closer, err := to.write(base, g.incarnation)
	if err != nil {
		return err
	}
	if err := errors.Join(verify(written), closer.Close()); err != nil {
		return err
	}
	aside, err := to.install()
	if err == nil && g.own && aside != "" {
		err = os.RemoveAll(aside)
	}
	g.own = true
	return err
}

type raftExtender struct{ raft.StandIn }

func (g *raftGround) extender(context.Context, uint64) (extender, error) {
	opts, err := g.raftOptions()
	if err != nil {
		return nil, err
	}
	found, err := raft.OpenStandIn(opts)
	g.own = err == nil
	return raftExtender{found}, err
}

func (e raftExtender) extend(_ context.Context, s *state.State, records [][]byte) error {
	if err := e.Append(records); err != nil || !checkpointDue(s, e.Status()) {
		return err
	}
	return e.Checkpoint(s.Snapshot().Encode)
}
