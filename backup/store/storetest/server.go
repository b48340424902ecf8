package storetest

import (
	"net"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"sync"
	"testing"

	"github.com/johannesboyne/gofakes3"
	"github.com/johannesboyne/gofakes3/backend/s3mem"

	"hamds/internal/rig"
)

// Server is a destination on loopback, which runs until the end of its test.
type Server struct {
	// URL is complete: it works from another process that has no environment.
	URL string
	// Dir is the root of an SFTP destination.
	Dir string

	port *port
}

// Stop cuts every connection and refuses new ones.
func (s Server) Stop() { s.port.stop() }

// Start undoes Stop, with the same port and data.
func (s Server) Start() { s.port.start() }

// port is a listening address that can be given up and taken again.
type port struct {
	t testing.TB
	// serve returns at once. Its result closes the listener and all connections.
	serve func(net.Listener) (halt func())

	mu      sync.Mutex
	address string
	halt    func()
}

func listen(t testing.TB, serve func(net.Listener) (halt func())) *port {
	p := &port{t: t, serve: serve, address: "127.0.0.1:0"}
	p.start()
	t.Cleanup(p.stop)
	return p
}

func (p *port) start() {
	p.mu.Lock()
	defer p.mu.Unlock()
	// An outgoing connection may hold the port for a while.
	rig.Eventually(p.t, "a listener on "+p.address, func() bool {
		if p.halt == nil {
			if listener, err := net.Listen("tcp", p.address); err == nil {
				p.address, p.halt = listener.Addr().String(), p.serve(listener)
			}
		}
		return p.halt != nil
	})
}

func (p *port) stop() {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.halt != nil {
		p.halt()
		p.halt = nil
	}
}

// S3 starts a fake S3 server with one empty bucket. It takes any credentials.
func S3(t testing.TB) Server {
	t.Helper()
	backend := s3mem.New()
	rig.Must(t, backend.CreateBucket("backups"))
	handler := gofakes3.New(backend).Server()
	p := listen(t, func(listener net.Listener) func() {
		server := &http.Server{Handler: handler}
		var serving sync.WaitGroup
		serving.Go(func() { _ = server.Serve(listener) })
		return func() {
			server.Close()
			serving.Wait()
		}
	})
	credentials := writeFile(t, t.TempDir(), "credentials", "[default]\naws_access_key_id = test\naws_secret_access_key = test\n")
	query := url.Values{"endpoint": {"http://" + p.address}, "region": {"us-east-1"}, "credentials": {credentials}}
	return Server{URL: "s3://backups/hamds?" + query.Encode(), port: p}
}

func writeFile(t testing.TB, dir, name, text string) string {
	t.Helper()
	path := filepath.Join(dir, name)
	rig.Must(t, os.WriteFile(path, []byte(text), 0o600))
	return path
}
