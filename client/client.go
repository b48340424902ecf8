// Package client is the Go client of a HAMDS metadata target.
//
// A Client keeps a connection to every node and follows the active one. Each
// call blocks through a failover until its context ends, and a change is applied
// exactly once however often it has to be sent. Calls from many goroutines share
// one connection and one journal write, so concurrency is how to go fast.
//
// Errors of the file system are syscall.Errno values, which errors.Is also
// matches against those of io/fs. A change that fails with the context's error,
// ErrSessionLost, ErrRefused or ErrClosed may or may not have been applied.
package client

import (
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"time"

	"hamds/internal/pki"
	"hamds/internal/wire"
)

var (
	// ErrSessionLost means that the service did not hear from this client for
	// its session_timeout. The session's locks and open files are gone; the next
	// change starts a new session.
	ErrSessionLost = errors.New("the session expired, and its locks and open files are gone")
	// ErrClosed means that Close was called.
	ErrClosed = errors.New("the client is closed")
	// ErrRefused means that waiting will not help: the target's name or the credentials
	// are wrong, or the nodes take no more clients. The error gives each node's cause.
	ErrRefused = errors.New("every node refuses this client")
)

// closeTimeout outlasts a failover on the standard profile.
const closeTimeout = 5 * time.Second

// Config says which target to reach, and how.
type Config struct {
	// Addresses lists host:port for every node that may run the target.
	Addresses []string
	Target    string
	// Credentials is a directory with the cluster's CA and client identity.
	Credentials string
	// Objects says that this client keeps the contents of regular files elsewhere.
	// A file that it makes, opens for writing or resizes is listed by DeadObjects
	// once it is gone.
	Objects bool
}

// Caller is the user on whose behalf calls are made.
type Caller struct {
	UID, GID uint32
	Groups   []uint32
	// Checked says that this host has checked the caller's rights itself, as the
	// kernel does for a mount. UID and GID then only say who owns a new file.
	Checked bool
}

// Client is a handle on one target. It is safe for concurrent use.
type Client struct {
	router *router
	caller Caller
}

// New returns a client that acts as the user of this process. It connects in
// the background, so it succeeds while the target is down.
func New(cfg Config) (*Client, error) {
	if len(cfg.Addresses) == 0 || cfg.Target == "" {
		return nil, errors.New("a client needs a target and at least one address")
	}
	identity, err := pki.Load(cfg.Credentials, pki.RoleClient, "")
	if err != nil {
		return nil, err
	}
	groups, err := os.Getgroups()
	if err != nil {
		return nil, fmt.Errorf("reading this process's groups: %w", err)
	}
	caller := Caller{UID: uint32(os.Geteuid()), GID: uint32(os.Getegid())}
	for _, g := range groups[:min(len(groups), wire.MaxGroups)] {
		caller.Groups = append(caller.Groups, uint32(g))
	}
	return &Client{newRouter(cfg, identity.ClientConfig("", wire.ClientProtocol)), caller}, nil
}

// As returns a client that acts as another user over the same connections and
// session. Closing either closes both.
func (c *Client) As(caller Caller) *Client {
	caller.Groups = slices.Clone(caller.Groups)
	return &Client{c.router, caller}
}

// Close ends the session, which frees its locks and open files, and then the
// connections. If no node is active within five seconds it returns an error,
// and the session is left to expire.
func (c *Client) Close() error {
	ctx, cancel := context.WithTimeout(context.Background(), closeTimeout)
	defer cancel()
	err := c.router.closeSession(ctx)
	c.router.stop()
	return err
}

func (c *Client) stamp(req *wire.Request) *wire.Request {
	req.Uid, req.Gid, req.Groups = c.caller.UID, c.caller.GID, c.caller.Groups
	if c.caller.Checked {
		req.Flags |= uint32(wire.Flag_FLAG_CHECKED)
	}
	writes := req.Op == wire.Op_OP_CREATE || req.Op == wire.Op_OP_OPEN && Access(req.Mode)&Write != 0 || req.Change != nil && req.Change.Size != nil
	if c.router.objects && writes {
		req.Flags |= uint32(wire.Flag_FLAG_OBJECT)
	}
	return req
}

// do makes a request, under the present session if it is a change.
func (c *Client) do(ctx context.Context, req *wire.Request) (*wire.Reply, error) {
	var ses *session
	if req.Op.Changes() {
		var err error
		if ses, err = c.router.currentSession(ctx); err != nil {
			return nil, err
		}
	}
	return c.router.do(ctx, ses, c.stamp(req))
}
