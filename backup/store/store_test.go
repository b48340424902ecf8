package store_test

import (
	"bytes"
	"context"
	"errors"
	"io"
	"io/fs"
	"net"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"hamds/backup/store"
	"hamds/backup/store/storetest"
	"hamds/internal/rig"
)

func open(t *testing.T, raw string, opts store.Options) store.Store {
	t.Helper()
	address, err := store.Parse(raw)
	rig.Must(t, err)
	s, err := store.Open(address, opts)
	rig.Must(t, err)
	t.Cleanup(func() { s.Close() })
	return s
}

func parse(t *testing.T, raw string) *url.URL {
	t.Helper()
	u, err := url.Parse(raw)
	rig.Must(t, err)
	return u
}

// with sets a parameter of a URL, or removes it if value is empty.
func with(t *testing.T, raw, name, value string) string {
	u := parse(t, raw)
	query := u.Query()
	if query.Set(name, value); value == "" {
		query.Del(name)
	}
	u.RawQuery = query.Encode()
	return u.String()
}

func write(t *testing.T, path, text string) string {
	t.Helper()
	rig.Must(t, os.MkdirAll(filepath.Dir(path), 0o700))
	rig.Must(t, os.WriteFile(path, []byte(text), 0o600))
	return path
}

func tempFile(t *testing.T, text string) string {
	return write(t, filepath.Join(t.TempDir(), "file"), text)
}

func wantUnreachable(t *testing.T, s store.Store, cause string) {
	t.Helper()
	_, getErr := s.Get(t.Context(), "object", 0, 1)
	_, listErr := s.List(t.Context(), "")
	for _, err := range []error{getErr, listErr, s.Put(t.Context(), "dir/object", nil), s.Delete(t.Context(), "object")} {
		if !errors.Is(err, store.ErrUnreachable) || errors.Is(err, fs.ErrNotExist) {
			t.Fatalf("got %v, want only ErrUnreachable", err)
		}
		if rest, ok := strings.CutPrefix(err.Error(), s.Name()); !ok || !strings.Contains(rest, cause) {
			t.Fatalf("got %v, want the destination and then %q", err, cause)
		}
	}
}

var servers = map[string]func(testing.TB) storetest.Server{
	"sftp": func(t testing.TB) storetest.Server { return storetest.SFTP(t) }, "s3": storetest.S3,
}

func TestContract(t *testing.T) {
	for name, opener := range map[string]func(*testing.T) store.Store{
		"memory": func(*testing.T) store.Store { return storetest.Memory("memory:") },
		"limited": func(*testing.T) store.Store {
			return store.Limit(storetest.Memory("memory:"), store.NewLimiter(1<<30))
		},
		"dir":  func(t *testing.T) store.Store { return store.Dir(filepath.Join(t.TempDir(), "a", "b")) },
		"file": func(t *testing.T) store.Store { return open(t, "file://"+t.TempDir()+"/root", store.Options{}) },
		"sftp": func(t *testing.T) store.Store { return open(t, storetest.SFTP(t).URL, store.Options{}) },
		"s3":   func(t *testing.T) store.Store { return open(t, storetest.S3(t).URL, store.Options{}) },
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			storetest.Run(t, opener)
		})
	}
}

// overdue is a context between its deadline and the firing of its timer.
type overdue struct{ context.Context }

func (overdue) Deadline() (time.Time, bool) { return time.Unix(1, 0), true }

func TestCallersDeadlineIsNotBlamedOnTheServer(t *testing.T) {
	for name, start := range servers {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			rig.Must(t, open(t, start(t).URL, store.Options{}).Put(overdue{t.Context()}, "object", nil))
		})
	}
}

func TestServerGoesAwayAndReturns(t *testing.T) {
	for name, start := range servers {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			server := start(t)
			patient, hasty := open(t, server.URL, store.Options{Retries: 3}), open(t, server.URL, store.Options{})
			rig.Must(t, patient.Put(t.Context(), "kept", []byte("data")))
			rig.Must(t, hasty.Put(t.Context(), "other", nil))
			server.Stop()
			wantUnreachable(t, hasty, ": check the")
			server.Start()
			for _, s := range []store.Store{patient, hasty} {
				if got, err := s.Get(t.Context(), "kept", 0, 9); err != nil || string(got) != "data" {
					t.Errorf("got %q, %v", got, err)
				}
			}
		})
	}
}

// relay passes connections on to target. Those made before a freeze go silent for
// good, and so do those made while it is deaf.
type relay struct {
	address string
	deaf    atomic.Bool
	freezes atomic.Int64
	open    atomic.Int64
}

type writerFunc func([]byte) (int, error)

func (w writerFunc) Write(p []byte) (int, error) { return w(p) }

func newRelay(t *testing.T, target string) *relay {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	rig.Must(t, err)
	t.Cleanup(func() { listener.Close() })
	r := &relay{address: listener.Addr().String()}
	go func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			go r.pass(conn, target)
		}
	}()
	return r
}

func (r *relay) pass(client net.Conn, target string) {
	r.open.Add(1)
	defer r.open.Add(-1)
	defer client.Close()
	born, deaf := r.freezes.Load(), r.deaf.Load()
	server, err := net.Dial("tcp", target)
	if err != nil {
		return
	}
	defer server.Close()
	gate := func(to net.Conn) writerFunc {
		return func(p []byte) (int, error) {
			if deaf || r.freezes.Load() != born {
				return len(p), nil
			}
			return to.Write(p)
		}
	}
	go func() { _, _ = io.Copy(gate(client), server) }()
	_, _ = io.Copy(gate(server), client)
}

// behindRelay returns the URL of server by way of a relay.
func behindRelay(t *testing.T, server storetest.Server) (string, *relay) {
	u := parse(t, server.URL)
	if u.Scheme == "s3" {
		r := newRelay(t, parse(t, u.Query().Get("endpoint")).Host)
		return with(t, server.URL, "endpoint", "http://"+r.address), r
	}
	r := newRelay(t, u.Host)
	line, err := os.ReadFile(u.Query().Get("known_hosts"))
	rig.Must(t, err)
	_, key, _ := bytes.Cut(line, []byte(" "))
	u.Host = r.address
	return with(t, u.String(), "known_hosts", tempFile(t, "[127.0.0.1]:"+u.Port()+" "+string(key))), r
}

func TestServerHangs(t *testing.T) {
	for name, start := range servers {
		t.Run(name+" from the start", func(t *testing.T) {
			t.Parallel()
			raw, r := behindRelay(t, start(t))
			r.deaf.Store(true)
			wantUnreachable(t, open(t, raw, store.Options{Timeout: 50 * time.Millisecond}), "no progress for 50ms")
			rig.Eventually(t, "the end of the hung connections", func() bool { return r.open.Load() == 0 })
		})
		t.Run(name+" later", func(t *testing.T) {
			t.Parallel()
			raw, r := behindRelay(t, start(t))
			s := open(t, raw, store.Options{Timeout: time.Second, Retries: 8})
			rig.Must(t, s.Put(t.Context(), "object", nil))
			r.freezes.Add(1)
			rig.Must(t, s.Put(t.Context(), "object", nil))
			rig.Must(t, s.Close())
			rig.Eventually(t, "the end of all connections", func() bool { return r.open.Load() == 0 })
		})
	}
}
