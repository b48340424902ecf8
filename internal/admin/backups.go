package admin

import (
	"bufio"
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"slices"
)

// mergeBackups takes the word of the node whose turn it is, and the newest verified
// backup that any node knows.
func mergeBackups(sources []string, replicas []replica) []BackupStatus {
	merged := []BackupStatus{}
	for _, source := range sources {
		m := BackupStatus{Source: source, AgeSeconds: -1, Problems: []string{}}
		for _, r := range replicas {
			for _, b := range r.Backups {
				if b.Source != source {
					continue
				}
				if m.Running = m.Running || b.Running; b.Verified != "" && (m.Verified == "" || b.AgeSeconds < m.AgeSeconds) {
					m.Verified, m.AgeSeconds = b.Verified, b.AgeSeconds
				}
				if b.Node != "" && (m.Node == "" || r.Role == "standby") {
					m.Node, m.Next, m.Shipping, m.LagSeconds, m.Problems = b.Node, b.Next, b.Shipping, b.LagSeconds, append([]string{}, b.Problems...)
				}
			}
		}
		merged = append(merged, m)
	}
	return merged
}

func backupProblems(t ClusterTarget) (problems []string) {
	for _, b := range t.Backups {
		for _, problem := range b.Problems {
			if !slices.Contains(problems, problem) {
				problems = append(problems, problem)
			}
		}
	}
	return problems
}

func handleBackup(mux *http.ServeMux, node Node) {
	mux.HandleFunc("POST /v1/targets/{target}/backup", func(w http.ResponseWriter, r *http.Request) {
		request, ok := readBody[BackupRequest](w, r)
		if !ok {
			return
		}
		w.Header().Set("Content-Type", "application/x-ndjson")
		send := func(u BackupUpdate) {
			// A failure means that the caller has gone, which ends the request's context.
			_ = json.NewEncoder(w).Encode(u)
			_ = http.NewResponseController(w).Flush()
		}
		if result, err := node.Backup(r.Context(), r.PathValue("target"), request, send); err != nil {
			send(BackupUpdate{Error: err.Error()})
		} else {
			send(BackupUpdate{Result: &result})
		}
	})
}

// Backup has a node make a backup, and returns once it is verified. The node gives it up
// when ctx ends.
func (c *Client) Backup(ctx context.Context, node, target string, request BackupRequest, progress func(BackupUpdate)) (BackupResult, error) {
	body, err := json.Marshal(request)
	if err != nil {
		return BackupResult{}, err
	}
	req, err := http.NewRequestWithContext(ctx, http.MethodPost, "https://"+node+"/v1/targets/"+url.PathEscape(target)+"/backup", bytes.NewReader(body))
	if err != nil {
		return BackupResult{}, err
	}
	// The node bounds the backup, and TCP's keep-alives the wait for a node that has died.
	unhurried := *c.nodes[node]
	unhurried.Timeout = 0
	resp, err := unhurried.Do(req)
	if err != nil {
		return BackupResult{}, fmt.Errorf("%s: %w", node, bareCause(err))
	}
	defer resp.Body.Close()
	lines := bufio.NewScanner(resp.Body)
	for lines.Buffer(nil, maxAnswerBytes); lines.Scan(); {
		var u BackupUpdate
		switch err := json.Unmarshal(lines.Bytes(), &u); {
		case err != nil:
			return BackupResult{}, fmt.Errorf("the answer of %s cannot be read: %w", node, err)
		case u.Error != "":
			return BackupResult{}, errors.New(u.Error)
		case u.Result != nil:
			return *u.Result, nil
		}
		progress(u)
	}
	if ctx.Err() != nil {
		return BackupResult{}, ctx.Err()
	}
	return BackupResult{}, fmt.Errorf("%s went away during the backup; run it again", node)
}
