package pki

import (
	"bytes"
	"crypto/ecdsa"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"hamds/internal/durable"
)

const (
	pemCertificate  = "CERTIFICATE"
	pemPrivateKey   = "PRIVATE KEY"
	pemHeartbeatKey = "HAMDS HEARTBEAT KEY"

	secretMode fs.FileMode = 0o600
	publicMode fs.FileMode = 0o644

	maxFileSize = 64 << 10
	copyAgain   = "copy the credentials again from where `hamonctl init` made them"
)

func damaged(path, how string) error {
	return fmt.Errorf("%s is damaged: %s; %s", path, how, copyAgain)
}

func readFile(path string) ([]byte, error) {
	info, err := os.Stat(path)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return nil, fmt.Errorf("%s: %w; run `hamonctl init` on one host, and copy its credentials to the others", path, fs.ErrNotExist)
	case err != nil:
		return nil, err
	case !info.Mode().IsRegular() || info.Size() > maxFileSize:
		return nil, damaged(path, fmt.Sprintf("it is not a regular file of at most %d bytes", maxFileSize))
	}
	text, err := os.ReadFile(path)
	return bytes.TrimPrefix(text, []byte("\ufeff")), err
}

func readPEM(path, kind string) ([]byte, error) {
	text, err := readFile(path)
	if err != nil {
		return nil, err
	}
	block, _ := pem.Decode(text)
	if block == nil || block.Type != kind {
		return nil, damaged(path, "it does not start with a PEM "+kind)
	}
	return block.Bytes, nil
}

func readCertificate(path string) (*x509.Certificate, error) {
	der, err := readPEM(path, pemCertificate)
	if err != nil {
		return nil, err
	}
	certificate, err := x509.ParseCertificate(der)
	if err != nil {
		return nil, damaged(path, err.Error())
	}
	return certificate, nil
}

func readKey(path string) (*ecdsa.PrivateKey, error) {
	der, err := readPEM(path, pemPrivateKey)
	if err != nil {
		return nil, err
	}
	parsed, err := x509.ParsePKCS8PrivateKey(der)
	key, ok := parsed.(*ecdsa.PrivateKey)
	if err != nil || !ok {
		return nil, damaged(path, "it holds no ECDSA key")
	}
	return key, nil
}

// readKeyOf reads the key that goes with the certificate in stem.crt.
func readKeyOf(certificate *x509.Certificate, stem string) (*ecdsa.PrivateKey, error) {
	key, err := readKey(stem + ".key")
	if err != nil {
		return nil, err
	}
	if !key.PublicKey.Equal(certificate.PublicKey) {
		return nil, fmt.Errorf("%s.key is not the key of %[1]s.crt; %s", stem, copyAgain)
	}
	return key, nil
}

// writer adds files to a directory, and remembers their relative names.
type writer struct {
	dir     string
	created []string
}

// write makes the file appear whole and durable, or not at all. A link, unlike
// a rename, cannot replace a file that is already there.
func (w *writer) write(name string, content []byte, mode fs.FileMode) error {
	path := filepath.Join(w.dir, name)
	draft, err := os.CreateTemp(filepath.Dir(path), ".draft-*")
	if err != nil {
		return err
	}
	_, err = draft.Write(content)
	if err = errors.Join(err, draft.Chmod(mode), draft.Sync(), draft.Close()); err == nil {
		err = os.Link(draft.Name(), path)
	}
	if err = errors.Join(err, os.Remove(draft.Name())); err != nil {
		return err
	}
	w.created = append(w.created, name)
	return durable.SyncDir(filepath.Dir(path))
}

func (w *writer) writePEM(name, kind string, der []byte, mode fs.FileMode) error {
	return w.write(name, pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: der}), mode)
}
