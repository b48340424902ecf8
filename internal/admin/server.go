package admin

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
)

const maxRequestBody = 64 << 10

// Node is what the routes ask of a daemon.
type Node interface {
	Status() NodeStatus
	Events() []Event
	Target(name string) (Target, error)
	Fence(ctx context.Context, node string, confirm bool) error
	ChangeMembers(ctx context.Context, target string, change MemberChange) error
	Retire(ctx context.Context, target string) error
	Inject(Fault) error
	Backup(ctx context.Context, target string, request BackupRequest, progress func(BackupUpdate)) (BackupResult, error)
}

// Target is what the routes ask of one of its targets.
type Target interface {
	Switchover(ctx context.Context, to string) (Outcome, error)
	Takeover(ctx context.Context) (Outcome, error)
	SetPaused(ctx context.Context, paused bool) (Outcome, error)
	SetDrained(ctx context.Context, node string, drained bool) (Outcome, error)
	Account() (_ Account, loaded bool)
	Annotate(context.Context, Annotation) (Outcome, error)
}

// Handler serves the routes. allow says why a caller may not use them, or nil.
func Handler(node Node, allow func(*http.Request) error) http.Handler {
	mux := http.NewServeMux()
	mux.HandleFunc("GET /v1/status", func(w http.ResponseWriter, _ *http.Request) { respond(w, http.StatusOK, node.Status()) })
	mux.HandleFunc("GET /v1/events", func(w http.ResponseWriter, _ *http.Request) { respond(w, http.StatusOK, node.Events()) })
	handleAction(mux, node, "switchover", func(ctx context.Context, t Target, s Switchover) (Outcome, error) { return t.Switchover(ctx, s.To) })
	handleAction(mux, node, "takeover", func(ctx context.Context, t Target, _ struct{}) (Outcome, error) { return t.Takeover(ctx) })
	handleAction(mux, node, "pause", func(ctx context.Context, t Target, _ struct{}) (Outcome, error) { return t.SetPaused(ctx, true) })
	handleAction(mux, node, "resume", func(ctx context.Context, t Target, _ struct{}) (Outcome, error) { return t.SetPaused(ctx, false) })
	handleAction(mux, node, "drain", func(ctx context.Context, t Target, d Drain) (Outcome, error) {
		return t.SetDrained(ctx, d.Node, d.Drained)
	})
	handlePost(mux, "/v1/targets/{target}/members", func(r *http.Request, change MemberChange) (Outcome, error) {
		return Outcome{}, node.ChangeMembers(r.Context(), r.PathValue("target"), change)
	})
	handlePost(mux, "/v1/targets/{target}/retire", func(r *http.Request, _ struct{}) (Outcome, error) {
		return Outcome{}, node.Retire(r.Context(), r.PathValue("target"))
	})
	handlePost(mux, "/v1/nodes/{node}/fence", func(r *http.Request, f Fence) (Outcome, error) {
		return Outcome{Node: r.PathValue("node")}, node.Fence(r.Context(), r.PathValue("node"), f.Confirm)
	})
	handlePost(mux, "/v1/faults", func(_ *http.Request, f Fault) (Outcome, error) { return Outcome{}, node.Inject(f) })
	handleBackup(mux, node)
	handleAccount(mux, node)
	mux.HandleFunc("/", func(w http.ResponseWriter, r *http.Request) {
		respond(w, http.StatusNotFound, Problem{fmt.Sprintf("this mdsd has no route %s %.128q", r.Method, r.URL.Path)})
	})
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if err := allow(r); err != nil {
			respond(w, http.StatusForbidden, Problem{err.Error()})
			return
		}
		mux.ServeHTTP(w, r)
	})
}

// notFound marks a request for something that the node does not have.
type notFound struct{ error }

func handleAction[Body any](mux *http.ServeMux, node Node, verb string, act func(context.Context, Target, Body) (Outcome, error)) {
	handlePost(mux, "/v1/targets/{target}/"+verb, func(r *http.Request, body Body) (Outcome, error) {
		target, err := node.Target(r.PathValue("target"))
		if err != nil {
			return Outcome{}, notFound{err}
		}
		return act(r.Context(), target, body)
	})
}

func handlePost[Body any](mux *http.ServeMux, path string, act func(*http.Request, Body) (Outcome, error)) {
	mux.HandleFunc("POST "+path, func(w http.ResponseWriter, r *http.Request) {
		body, ok := readBody[Body](w, r)
		if !ok {
			return
		}
		outcome, err := act(r, body)
		switch _, missing := errors.AsType[notFound](err); {
		case missing:
			respond(w, http.StatusNotFound, Problem{err.Error()})
		case err != nil:
			respond(w, http.StatusConflict, Problem{err.Error()})
		default:
			respond(w, http.StatusOK, outcome)
		}
	})
}

// readBody answers a request whose body is bad. An empty one gives the zero value.
func readBody[Body any](w http.ResponseWriter, r *http.Request) (body Body, ok bool) {
	in := json.NewDecoder(http.MaxBytesReader(w, r.Body, maxRequestBody))
	in.DisallowUnknownFields()
	if err := in.Decode(&body); err != nil && !errors.Is(err, io.EOF) {
		respond(w, http.StatusBadRequest, Problem{"the request's body: " + err.Error()})
		return body, false
	}
	// The server notices that the caller has gone only once the body is read to its end.
	_, _ = io.CopyN(io.Discard, r.Body, maxRequestBody)
	return body, true
}

func respond[Body any](w http.ResponseWriter, code int, body Body) {
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(code)
	_ = json.NewEncoder(w).Encode(body) // A failure means that the caller has gone.
}
