package store

import (
	"cmp"
	"crypto/ed25519"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net"
	"os"
	"os/user"
	"path/filepath"
	"slices"
	"strings"

	"golang.org/x/crypto/ssh"
	"golang.org/x/crypto/ssh/knownhosts"
)

// maxKeyFile bounds a file of keys, credentials or certificates.
const maxKeyFile = 16 << 20

func readKeyFile(path string) ([]byte, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	data, err := io.ReadAll(io.LimitReader(f, maxKeyFile+1))
	if len(data) > maxKeyFile {
		return nil, fmt.Errorf("%s is longer than %d bytes", path, maxKeyFile)
	}
	return data, err
}

// inHome falls back on the user database, since a system service has no $HOME.
func inHome(name string) string {
	home := os.Getenv("HOME")
	if home == "" {
		if me, err := user.Current(); err == nil {
			home = me.HomeDir
		}
	}
	return filepath.Join("/", home, name)
}

// loadSigners returns the given key, or else every usable one of the default keys.
func loadSigners(given string) ([]ssh.Signer, error) {
	paths := []string{given}
	if given == "" {
		paths = []string{inHome(".ssh/id_ed25519"), inHome(".ssh/id_ecdsa"), inHome(".ssh/id_rsa")}
	}
	var signers []ssh.Signer
	var failure error
	for _, path := range paths {
		pem, err := readKeyFile(path)
		if err != nil {
			if given != "" || !errors.Is(err, fs.ErrNotExist) {
				failure = cmp.Or(failure, unusable("cannot read the key: %v: name a private key with key=PATH", err))
			}
			continue
		}
		switch signer, err := ssh.ParsePrivateKey(pem); {
		case err == nil:
			signers = append(signers, signer)
		case errors.As(err, new(*ssh.PassphraseMissingError)):
			failure = cmp.Or(failure, unusable("the key %s has a passphrase: name one that has none with key=PATH", path))
		default:
			failure = cmp.Or(failure, unusable("%s is not a private key: name one with key=PATH", path))
		}
	}
	if len(signers) == 0 {
		return nil, cmp.Or(failure, unusable("there is no key in %s: make one with ssh-keygen, or name one with key=PATH", inHome(".ssh")))
	}
	return signers, nil
}

// hostKeys is what the known_hosts files say.
type hostKeys struct {
	// file is where an unknown host belongs.
	file   string
	lookup ssh.HostKeyCallback
}

func loadHostKeys(given string) (hostKeys, error) {
	first := cmp.Or(given, inHome(".ssh/known_hosts"))
	paths := []string{first}
	if given == "" {
		paths = slices.DeleteFunc(append(paths, "/etc/ssh/ssh_known_hosts"), func(path string) bool {
			_, err := os.Stat(path)
			return absent(err)
		})
	}
	lookup, err := knownhosts.New(paths...)
	if err != nil {
		return hostKeys{}, unusable("cannot read the known hosts: %v: mend the file, or name another with known_hosts=PATH", err)
	}
	return hostKeys{first, lookup}, nil
}

func (h hostKeys) check(host string, remote net.Addr, key ssh.PublicKey) error {
	err := h.lookup(host, remote, key)
	if err == nil {
		return nil
	}
	name, port, _ := net.SplitHostPort(host)
	offered := key.Type() + " " + ssh.FingerprintSHA256(key)
	switch mismatch, ok := errors.AsType[*knownhosts.KeyError](err); {
	case !ok:
		return unusable("the host key %s is refused: %v: ask the server's owner", offered, err)
	case len(mismatch.Want) == 0:
		return unusable("the host key %s is unknown: if it is the server's, run: ssh-keyscan -p %s %s >> %s", offered, port, name, h.file)
	default:
		known := mismatch.Want[0]
		return unusable("the host key has changed to %s: this may be another machine; if the change is meant, replace line %d of %s", offered, known.Line, known.Filename)
	}
}

// algorithms puts first those for which the files have a key of host, since the
// server shows only one of its keys. The rest let a mismatch be reported as such.
func (h hostKeys) algorithms(host string) []string {
	var plain, certified, first []string
	for _, name := range ssh.SupportedAlgorithms().HostKeys {
		if strings.Contains(name, "-cert-") {
			certified = append(certified, name)
		} else {
			plain = append(plain, name)
		}
	}
	for _, known := range h.known(host) {
		switch {
		case isAuthority(known):
			first = append(first, certified...)
		case known.Key.Type() == ssh.KeyAlgoRSA:
			first = append(first, ssh.KeyAlgoRSASHA512, ssh.KeyAlgoRSASHA256)
		default:
			first = append(first, known.Key.Type())
		}
	}
	all := slices.Concat(plain, certified)
	preferred := slices.DeleteFunc(slices.Clone(all), func(name string) bool { return !slices.Contains(first, name) })
	return append(preferred, slices.DeleteFunc(all, func(name string) bool { return slices.Contains(first, name) })...)
}

// known gets the keys of host from the refusal of a key that no host has.
func (h hostKeys) known(host string) []knownhosts.KnownKey {
	nobody, err := ssh.NewPublicKey(make(ed25519.PublicKey, ed25519.PublicKeySize))
	if err == nil {
		err = h.lookup(host, &net.TCPAddr{}, nobody)
	}
	if mismatch, ok := errors.AsType[*knownhosts.KeyError](err); ok {
		return mismatch.Want
	}
	return nil
}

func isAuthority(known knownhosts.KnownKey) bool {
	text, _ := readKeyFile(known.Filename)
	lines := strings.Split(string(text), "\n")
	return known.Line <= len(lines) && strings.HasPrefix(strings.TrimSpace(lines[known.Line-1]), "@cert-authority")
}
