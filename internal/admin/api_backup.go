package admin

import "time"

// BackupStatus is the state of the backups from one source of a target.
type BackupStatus struct {
	// Source is state, or command for the output of the target's backup command.
	Source string `json:"source"`
	// Node is the one whose turn it is to make them, and empty if that is not known.
	Node    string `json:"node"`
	Running bool   `json:"running"`
	// Verified is the newest backup that is proven to restore, and AgeSeconds the age of
	// what it holds. They are empty and -1 if none is known.
	Verified   string    `json:"verified"`
	AgeSeconds float64   `json:"age_seconds"`
	Next       time.Time `json:"next,omitzero"`
	// Shipping says that the journal is shipped, and LagSeconds how old the oldest change
	// is that no destination has.
	Shipping   bool    `json:"shipping"`
	LagSeconds float64 `json:"lag_seconds"`
	// Problems are sentences, each with the way out.
	Problems []string `json:"problems"`
}

// BackupRequest asks a node for a backup now.
type BackupRequest struct {
	Source string `json:"source"`
	Full   bool   `json:"full"`
	// Index is a record that the backup must include.
	Index uint64 `json:"index"`
}

// BackupUpdate is one line of the answer to a BackupRequest. The last has Result or Error.
type BackupUpdate struct {
	// Phase is waiting, writing, reading, restoring or pruning.
	Phase string `json:"phase,omitempty"`
	Bytes int64  `json:"bytes,omitempty"`
	// Total is zero if it is not known.
	Total  int64         `json:"total,omitempty"`
	Result *BackupResult `json:"result,omitempty"`
	Error  string        `json:"error,omitempty"`
}

// BackupResult describes a backup that has been made and verified.
type BackupResult struct {
	ID     string `json:"id"`
	Target string `json:"target"`
	Source string `json:"source"`
	Node   string `json:"node"`
	// Parent is empty for a full backup.
	Parent          string `json:"parent"`
	Index           uint64 `json:"index"`
	Inodes          uint64 `json:"inodes"`
	Digest          string `json:"digest"`
	NamespaceDigest string `json:"namespace_digest"`
	Bytes           int64  `json:"bytes"`
	StoredBytes     int64  `json:"stored_bytes"`
	// Seconds is the whole time, and WriteSeconds that until every copy was written.
	Seconds      float64 `json:"seconds"`
	WriteSeconds float64 `json:"write_seconds"`
	// Method is how it was verified: restored, summed or read.
	Method string `json:"method"`
	// Removed lists the backups that retention has let go.
	Removed []string `json:"removed"`
	// Faults names each destination that lacks its share, and each step that failed afterwards.
	Faults []string `json:"faults"`
}
