package pki

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"filippo.io/age"
)

const backupFile = "backup.key"

// BackupKeyPath returns where the key is that backups are encrypted with.
func BackupKeyPath(dir string) string { return filepath.Join(dir, backupFile) }

// BackupKey reads that key, which is an age identity.
func BackupKey(dir string) (*age.X25519Identity, error) {
	path := BackupKeyPath(dir)
	text, err := readFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf("%s: %w; fetch the copy that is kept off site, or for a cluster that has no backups run `hamonctl init`", path, fs.ErrNotExist)
	} else if err != nil {
		return nil, err
	}
	// The library's errors may quote the key.
	if identities, err := age.ParseIdentities(bytes.NewReader(text)); err == nil && len(identities) == 1 {
		if key, ok := identities[0].(*age.X25519Identity); ok {
			return key, nil
		}
	}
	return nil, damaged(path, "it does not hold exactly one line that begins AGE-SECRET-KEY-1")
}

// addBackupKey makes the key, unless there is one.
func addBackupKey(w *writer, cluster string) error {
	if _, err := os.Lstat(BackupKeyPath(w.dir)); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	key, err := age.GenerateX25519Identity()
	if err != nil {
		return err
	}
	text := fmt.Sprintf("# The backups of HAMDS cluster %s cannot be read without this key. Keep a copy off site.\n%s\n", cluster, key)
	return w.write(backupFile, []byte(text), secretMode)
}
