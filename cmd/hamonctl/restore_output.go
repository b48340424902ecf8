package main

import (
	"context"
	"fmt"
	"io"
	"os"
	"time"

	"hamds/backup"
	"hamds/internal/archive"
	"hamds/internal/config"
	"hamds/internal/display"
	"hamds/internal/provision"
	"hamds/internal/terminal"
)

// restoreResult describes a restored state as its source knew it.
type restoreResult struct {
	Target string `json:"target"`
	// Backup is empty for a follower that has carried on from an earlier one.
	Backup          string    `json:"backup"`
	Replayed        uint64    `json:"replayed"`
	Time            time.Time `json:"time"`
	Index           uint64    `json:"index"`
	Inodes          uint64    `json:"inodes"`
	Digest          string    `json:"digest"`
	NamespaceDigest string    `json:"namespace_digest"`
	Next            []string  `json:"next,omitempty"`
}

func describeRestore(r *archive.Recovery) restoreResult {
	result := restoreResult{
		Replayed: r.Replayed, Time: r.Moment(), Index: r.SourceIndex(), Inodes: r.Counts().Inodes,
		Digest: r.Digest().String(), NamespaceDigest: r.NamespaceDigest().String(),
	}
	if r.Backup != nil {
		result.Backup = r.Backup.ID
	}
	return result
}

func (r *restore) showRestore(result restoreResult) error {
	result.Target, result.Next = r.chosen.Name, []string{"start mdsd on the nodes of " + r.chosen.Name}
	if r.chosen.Journal.Type == config.RaftJournal {
		result.Next = raftSteps(r.cfg, r.chosen, r.node)
	}
	result.Next = append(result.Next, "if clients mount it, run `hamonctl check-data --data-dir DATA`, as file contents were not restored")
	text := terminal.Safe(fmt.Sprintf("restored %s as of %s: %s inodes, up to record %d, namespace digest %s",
		result.Target, archive.Moment(result.Time), terminal.Count(result.Inodes), result.Index, result.NamespaceDigest)) + "\n"
	if result.Backup != "" {
		text += terminal.Safe(fmt.Sprintf("from backup %s and %s shipped records", result.Backup, terminal.Count(result.Replayed))) + "\n"
	}
	r.log.Progress("")
	if r.follow && r.json {
		return showLine(r.app, result)
	}
	return show(r.app, result, text+nextSteps(result.Next))
}

// followEvery spaces out a follower's lines where they pile up in a log.
const followEvery = time.Minute

func (r *restore) keepFollowing(ctx context.Context, journal *provision.Restorer, restored *archive.Recovery) error {
	follower := &archive.Follower{Archive: r.archive, Journal: journal, Recovery: restored, Interval: r.interval, Trouble: func(err error) {
		r.log.Progress("")
		r.complain(fmt.Errorf("falling behind, and trying again: %w", err))
	}}
	var told time.Time
	follower.Advanced = func(caughtUp bool) {
		result := describeRestore(follower.Recovery)
		line := fmt.Sprintf("%s is current to %s, %s ago: %s inodes, record %d", r.chosen.Name, archive.Moment(result.Time.Truncate(time.Second)),
			display.Age(time.Since(result.Time)), terminal.Count(result.Inodes), result.Index)
		switch result.Target = r.chosen.Name; {
		case r.json && caughtUp:
			_ = showLine(r.app, result) // A failure to write ends the command when it is over.
		case r.log.Redraws():
			r.log.Progress(line)
		case !r.json && time.Since(told) >= followEvery:
			told = time.Now()
			r.note(line)
		}
	}
	if err := follower.Run(ctx); err != nil {
		return err
	}
	return r.showRestore(describeRestore(follower.Recovery))
}

func (r *restore) toStdout(ctx context.Context, b *backup.Backup) error {
	switch {
	case r.follow, r.json:
		return usagef("the backup of a command goes to stdout as it is, with no --follow or --json")
	case r.out.IsTerminal():
		return usagef("backup %s is %s of a command's output; send stdout to a file or a pipe", b.ID, display.Size(b.Bytes))
	}
	pass := func(phase string, to io.Writer) error {
		content, err := r.catalog.Open(ctx, b, backup.ReadOptions{Progress: r.meter(r.chosen.Name).Phase(phase, b.Bytes)})
		if err != nil {
			return err
		}
		_, err = io.Copy(to, content)
		if report := content.Close(); err == nil && to != io.Discard {
			r.noteDamage(report)
		}
		return err
	}
	if !r.stream {
		if err := pass(archive.PhaseReading, io.Discard); err != nil {
			return fmt.Errorf("%w\nnothing was written", err)
		}
	}
	if err := pass(archive.PhaseRestoring, os.Stdout); err != nil {
		return fmt.Errorf("%w\nthe output is incomplete; do not use it", err)
	}
	r.note(fmt.Sprintf("wrote backup %s of %s, as of %s: %s with SHA-256 %s", b.ID, r.chosen.Name, archive.Moment(b.Time), display.Size(b.Bytes), b.SHA256))
	return nil
}
