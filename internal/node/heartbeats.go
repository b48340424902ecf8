package node

import (
	"context"
	"crypto/tls"
	"fmt"
	"log/slog"
	"net"
	"slices"
	"sync"
	"time"

	"hamds/heartbeat"
	"hamds/internal/admin"
	"hamds/internal/config"
	"hamds/internal/provision"
	"hamds/internal/wire"
	"hamds/journal/disk"
)

func (n *Node) openHeartbeats(cfg *config.Config) (err error) {
	opts := heartbeat.Options{
		Cluster: n.identity.Cluster().ID, Key: n.key, Self: n.self.Name, Boot: n.boot, Nodes: heartbeatNodes(cfg),
		Timing: cfg.Heartbeat.Timing(), ConfigHash: cfg.Fingerprint(), ReferenceHosts: cfg.Heartbeat.ReferenceHosts,
		Logger: n.log, DialPeer: n.dialPeer, OnChange: n.notePeer,
	}
	if s := n.self.Serial; s != nil {
		opts.Serial = &heartbeat.Serial{Device: s.Device, Baud: s.Baud, Peer: s.Peer}
	}
	n.boards = map[string]config.Target{}
	opts.Targets, opts.Boards = targetNames(cfg), n.newBoards(cfg)
	if n.monitor, err = heartbeat.New(opts); err != nil {
		return err
	}
	n.closers = append(n.closers, func() { _ = n.monitor.Close() })
	return nil
}

func targetNames(cfg *config.Config) (names []string) {
	for _, t := range cfg.Targets {
		names = append(names, t.Name)
	}
	return names
}

// newBoards returns the disk channels that the node does not have yet. Targets
// with the same device and nodes share one, as they would all say the same.
func (n *Node) newBoards(cfg *config.Config) (boards []heartbeat.SharedBoard) {
	for _, t := range cfg.Targets {
		key := fmt.Sprint(t.Journal.Path, slices.Sorted(slices.Values(t.Nodes)))
		if _, have := n.boards[key]; !have && t.Journal.Type == config.DiskJournal && slices.Contains(t.Nodes, n.self.Name) {
			n.boards[key] = t
			boards = append(boards, heartbeat.SharedBoard{Name: t.Name, Members: t.Nodes, Board: n.newBoard(t)})
		}
	}
	return boards
}

func heartbeatNodes(cfg *config.Config) (nodes []heartbeat.Node) {
	for _, node := range cfg.Nodes {
		nodes = append(nodes, heartbeat.Node{Name: node.Name, Address: node.Address})
	}
	return nodes
}

func (n *Node) dialPeer(ctx context.Context, name string) (net.Conn, error) {
	return n.dial(ctx, name, wire.PeerProtocol)
}

func (n *Node) dial(ctx context.Context, name, protocol string) (net.Conn, error) {
	peer, known := n.cfg.Load().Node(name)
	if !known {
		return nil, fmt.Errorf("the config has no node %.64q", name)
	}
	raw, err := new(net.Dialer).DialContext(ctx, "tcp", peer.Address)
	if err != nil {
		return nil, err
	}
	wrapped := n.faults.Wrap(raw.(*net.TCPConn))
	conn := tls.Client(wrapped, n.identity.ClientConfig(name, protocol))
	if err := conn.HandshakeContext(ctx); err != nil {
		_ = raw.Close()
		return nil, err
	}
	wrapped.Expose()
	return conn, nil
}

var tierSentences = [...]string{
	1: "%s has missed beats from %s",
	2: "%s probes %s on the network",
	3: "%s probes %s on the secondary channels",
}

// notePeer records a change in what this node makes of a peer.
func (n *Node) notePeer(before, after heartbeat.Peer) {
	for tier := before.Tier + 1; tier <= after.Tier && after.Heard; tier++ {
		n.events.Add(slog.LevelWarn, admin.Event{
			Kind: admin.EventTier, Code: fmt.Sprintf("tier-%d", tier), Reason: fmt.Sprintf(tierSentences[tier], n.self.Name, after.Name),
		})
	}
	if after.Verdict != before.Verdict && after.Verdict != heartbeat.Unknown {
		level := slog.LevelWarn
		if after.Verdict == heartbeat.Healthy {
			level = slog.LevelInfo
		}
		n.events.Add(level, admin.Event{Kind: admin.EventVerdict, Code: string(after.Verdict), Verdict: string(after.Verdict), Reason: after.Explain()})
	}
	if after.ConfigDiffers && !before.ConfigDiffers {
		n.events.Add(slog.LevelWarn, admin.Event{
			Kind: admin.EventWarning, Code: "config-differs", Reason: fmt.Sprintf("%s and %s run with different configs", n.self.Name, after.Name),
		})
	}
}

// reopenAfter spaces out attempts to open a journal that cannot be opened.
const reopenAfter = time.Second

// lazyBoard is a disk channel that opens its journal when first used, so that a
// missing or hung device does not keep the daemon from starting.
type lazyBoard struct {
	open func() (*disk.Log, error)

	mu      sync.Mutex
	board   *disk.Board
	failure error
	tried   time.Time
}

func (n *Node) newBoard(t config.Target) *lazyBoard {
	return &lazyBoard{open: func() (*disk.Log, error) {
		log, _, err := provision.OpenDisk(t, n.identity.Cluster(), n.self.Name)
		return log, err
	}}
}

func (b *lazyBoard) get() (*disk.Board, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.board == nil && time.Since(b.tried) >= reopenAfter {
		var log *disk.Log
		if log, b.failure = b.open(); b.failure == nil {
			b.board = log.Board()
		}
		b.tried = time.Now()
	}
	return b.board, b.failure
}

func (b *lazyBoard) Post(packet []byte) error {
	board, err := b.get()
	if err != nil {
		return err
	}
	return board.Post(packet)
}

func (b *lazyBoard) Read() (map[string][]byte, error) {
	board, err := b.get()
	if err != nil {
		return nil, err
	}
	return board.Read()
}
