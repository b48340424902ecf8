package mount

import (
	"context"
	"fmt"
	"time"

	"hamds/client"
)

const (
	// closeDelay lets closes share a journal write with each other and with other work.
	closeDelay = 50 * time.Millisecond
	// maxClosing bounds the closes that are queued or unanswered. A release waits for room.
	maxClosing = 1024
	// The reaper looks every reapPoll, and when kicked no sooner than reapGap after the last time.
	reapPoll = time.Second
	reapGap  = 100 * time.Millisecond
)

// background is the work that no system call waits for.
type background struct {
	closes chan *client.File
	// closing has a token for each close that has not been answered.
	closing chan struct{}
	kicks   chan struct{}
}

func newBackground() background {
	return background{make(chan *client.File, maxClosing), make(chan struct{}, maxClosing), make(chan struct{}, 1)}
}

func (fs *fileSystem) closeSoon(file *client.File) {
	select {
	case fs.closing <- struct{}{}:
		fs.closes <- file
	case <-fs.life.Done():
	}
}

func (fs *fileSystem) closeInBatches() {
	for {
		select {
		case first := <-fs.closes:
			time.Sleep(closeDelay)
			go fs.close(first)
			for range len(fs.closes) {
				go fs.close(<-fs.closes)
			}
		case <-fs.life.Done():
			return
		}
	}
}

func (fs *fileSystem) close(file *client.File) {
	// A close fails only when its session has ended, which closes the file too.
	_ = file.Close(fs.life)
	<-fs.closing
	fs.kickReaper()
}

// drainCloses waits for every close so far, and admits no more.
func (fs *fileSystem) drainCloses(ctx context.Context) error {
	for range maxClosing {
		select {
		case fs.closing <- struct{}{}:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	return nil
}

func (fs *fileSystem) kickReaper() {
	select {
	case fs.kicks <- struct{}{}:
	default:
	}
}

func (fs *fileSystem) reap() {
	for failing := false; pause(fs.life, reapGap) == nil; {
		err := fs.store.Reap(fs.life, fs.client)
		if err != nil && !failing && fs.life.Err() == nil {
			fs.complain(fmt.Errorf("removing the objects of deleted files, which will be tried again: %w", err))
		}
		failing = err != nil
		select {
		case <-fs.kicks:
		case <-time.After(reapPoll):
		case <-fs.life.Done():
		}
	}
}
