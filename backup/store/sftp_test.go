package store_test

import (
	"crypto/ed25519"
	"encoding/pem"
	"os"
	"testing"

	"golang.org/x/crypto/ssh"
	"golang.org/x/crypto/ssh/knownhosts"

	"hamds/backup/store"
	"hamds/backup/store/storetest"
	"hamds/internal/rig"
)

// forever makes a test time out if a failure is retried.
var forever = store.Options{Retries: 1000}

func TestSFTPRefusals(t *testing.T) {
	t.Parallel()
	server := storetest.SFTP(t)
	public, private, err := ed25519.GenerateKey(nil)
	rig.Must(t, err)
	stranger, err := ssh.NewPublicKey(public)
	rig.Must(t, err)
	plain, err := ssh.MarshalPrivateKey(private, "")
	rig.Must(t, err)
	locked := &pem.Block{Type: "RSA PRIVATE KEY", Headers: map[string]string{"Proc-Type": "4,ENCRYPTED"}}

	for _, c := range []struct{ cause, parameter, path string }{
		{"is unknown", "known_hosts", tempFile(t, "")},
		{"has changed", "known_hosts", tempFile(t, knownhosts.Line([]string{parse(t, server.URL).Host}, stranger))},
		{"cannot read the known hosts", "known_hosts", t.TempDir() + "/none"},
		{"refused the login", "key", tempFile(t, string(pem.EncodeToMemory(plain)))},
		{"has a passphrase", "key", tempFile(t, string(pem.EncodeToMemory(locked)))},
		{"is not a private key", "key", tempFile(t, string(ssh.MarshalAuthorizedKey(stranger)))},
		{"cannot read the key", "key", t.TempDir() + "/none"},
	} {
		t.Run(c.cause, func(t *testing.T) {
			wantUnreachable(t, open(t, with(t, server.URL, c.parameter, c.path), forever), c.cause)
		})
	}
	wantFiles(t, server.Dir)
}

func TestSFTPDoesWithoutModes(t *testing.T) {
	t.Parallel()
	server := storetest.SFTP(t, "-P", "setstat,fsetstat")
	rig.Must(t, open(t, server.URL, store.Options{}).Put(t.Context(), "dir/object", []byte("data")))
}

func TestSFTPFindsKeysInHome(t *testing.T) {
	server, home := storetest.SFTP(t), t.TempDir()
	t.Setenv("HOME", home)
	s := open(t, with(t, with(t, server.URL, "key", ""), "known_hosts", ""), forever)
	for _, step := range []struct{ cause, parameter, name string }{
		{"there is no key", "key", "id_rsa"},
		{"is unknown", "known_hosts", "known_hosts"},
	} {
		wantUnreachable(t, s, step.cause)
		text, err := os.ReadFile(parse(t, server.URL).Query().Get(step.parameter))
		rig.Must(t, err)
		write(t, home+"/.ssh/"+step.name, string(text))
	}
	rig.Must(t, s.Put(t.Context(), "object", nil))
}
