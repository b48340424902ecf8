package display

import (
	"fmt"
	"strings"
	"time"

	"hamds/backup"
	"hamds/internal/admin"
	"hamds/internal/archive"
	"hamds/internal/terminal"
)

// Size shows a number of bytes to about three digits.
func Size(bytes int64) string {
	value, units := float64(bytes), []string{"B", "KiB", "MiB", "GiB", "TiB"}
	for ; value >= 1000 && len(units) > 1; units = units[1:] {
		value /= 1024
	}
	if value < 10 && units[0] != "B" {
		return fmt.Sprintf("%.1f %s", value, units[0])
	}
	return fmt.Sprintf("%.0f %s", value, units[0])
}

// Age shows a time in its two largest units.
func Age(d time.Duration) string { return uptime(max(d, 0).Seconds()) }

// Bar shows how far a phase of a backup has come in the given time.
func Bar(u admin.BackupUpdate, elapsed time.Duration) string {
	const width = 20
	text := u.Phase
	if u.Total > 0 {
		share := min(float64(u.Bytes)/float64(u.Total), 1)
		filled := int(share * width)
		text += fmt.Sprintf(" [%s%s] %3.0f%%", strings.Repeat("#", filled), strings.Repeat("-", width-filled), 100*share)
	}
	if u.Bytes > 0 && elapsed > 0 {
		text += fmt.Sprintf(" %s, %s/s", Size(u.Bytes), Size(int64(float64(u.Bytes)/elapsed.Seconds())))
	}
	return text
}

// Backups returns a table for each target and source.
func Backups(o *terminal.Output, entries []archive.Entry) (text string) {
	for len(entries) > 0 {
		first, rows := entries[0], [][]cell{}
		for ; len(entries) > 0 && entries[0].Target == first.Target && entries[0].Source == first.Source; entries = entries[1:] {
			rows = append(rows, backupRow(entries[0]))
		}
		title, holds := "The state of ", "INODES"
		if first.Source == backup.SourceCommand {
			title, holds = "The backup command of ", "OUTPUT"
		}
		text += "\n" + title + o.Paint(terminal.Strong, first.Target) + "\n" + o.Table([]string{"ID", "KIND", holds, "SIZE", "LAYOUT", "VERIFIED", "SURVIVES"}, rows)
	}
	return strings.TrimPrefix(text, "\n")
}

func backupRow(e archive.Entry) []cell {
	holds, verified, survives := terminal.Count(e.Inodes), toned(terminal.Caution, "never"), plain(fmt.Sprint(e.Survives, " more"))
	if e.Source == backup.SourceCommand {
		holds = Size(e.Bytes)
	}
	switch {
	case e.Fault != "":
		verified = toned(terminal.Bad, "FAILED")
	case e.Good():
		verified = plain(Age(time.Since(e.Verified)) + " ago")
	}
	switch {
	case e.Survives < 0:
		survives = toned(terminal.Bad, "LOST")
	case e.Survives == 0:
		survives = toned(terminal.Caution, "no loss")
	}
	return []cell{plain(e.ID), plain(e.Kind[:4]), plain(holds), plain(Size(e.StoredBytes)), plain(e.Layout.String()), verified, survives}
}

// backups gives each source one line, however many targets there are: that of the oldest.
func backups(o *terminal.Output, targets []admin.ClusterTarget) (text string) {
	for _, source := range []string{backup.SourceState, backup.SourceCommand} {
		var oldest admin.BackupStatus
		var name string
		var silent bool
		count, lag, shipping, running := 0, 0.0, false, false
		for _, t := range targets {
			for _, b := range t.Backups {
				if b.Source != source {
					continue
				}
				if count++; count == 1 || oldest.Verified != "" && (b.Verified == "" || b.AgeSeconds > oldest.AgeSeconds) {
					oldest, name, silent = b, t.Name, t.Active == "" && len(t.Standbys) == 0
				}
				lag, shipping, running = max(lag, b.LagSeconds), shipping || b.Shipping, running || b.Running
			}
		}
		if count == 0 {
			continue
		}
		line := "the last verified is " + uptime(oldest.AgeSeconds) + " old"
		if silent {
			line = "no node answers; `hamonctl backup list` needs none"
		} else if oldest.Verified == "" {
			line = "none is known to be verified"
		}
		if count > 1 {
			line += ", for " + name + ", the worst of " + fmt.Sprint(count)
		}
		if running {
			line += "; one is under way"
		}
		if shipping {
			line += fmt.Sprintf("; shipping lags %.0f s", lag)
		}
		text += o.Hang(plain(map[string]string{backup.SourceState: "Backups: ", backup.SourceCommand: "Command backups: "}[source]), terminal.Plain, line)
	}
	if text != "" {
		text = "\n" + text
	}
	return text
}
