package metrics

import (
	"math"
	"time"

	"hamds/backup"
	"hamds/internal/admin"
	"hamds/internal/config"
)

// collectBackups gives zeros on a node whose turn it is not, so queries take the maximum.
func collectBackups(target series, cfg *config.Config, backups []admin.BackupStatus) {
	for _, b := range backups {
		var verified, due float64
		if b.Verified != "" {
			verified = math.Round(float64(time.Now().UnixMilli())/1000 - b.AgeSeconds)
		}
		if !b.Next.IsZero() {
			due = float64(b.Next.Unix())
		}
		s := target.with("source", b.Source)
		s.gauge("backup_verified_timestamp_seconds", "The moment that the newest verified backup holds; 0 if this node knows none.", verified)
		s.gauge("backup_due_timestamp_seconds", "When the next backup is due; 0 if at once, or if another node makes it.", due)
		s.flag("backup_running", "Whether this node is making a backup.", b.Running)
		s.gauge("backup_problems", "Problems with backups that this node gives in hamonctl status.", float64(len(b.Problems)))
		if b.Source == backup.SourceState && cfg.Backup != nil && cfg.Backup.ShipInterval > 0 {
			target.gauge("backup_shipping_lag_seconds", "The age of the oldest change that no destination has.", b.LagSeconds)
			target.gauge("backup_shipping_interval_seconds", "The configured ship_interval.", cfg.Backup.ShipInterval.Seconds())
		}
	}
}
