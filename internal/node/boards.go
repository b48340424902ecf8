package node

import (
	"fmt"
	"slices"
	"sync"
	"time"

	"hamds/heartbeat"
	"hamds/internal/config"
	"hamds/internal/provision"
	"hamds/journal/disk"
)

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
