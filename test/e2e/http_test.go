package e2e

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	"hamds/internal/testbed"
)

func wantCode(t *testing.T, n *testbed.Node, path string, want int) string {
	t.Helper()
	code, body := n.Get(path)
	if code != want {
		t.Errorf("%s on %s gives %d, want %d: %s", path, n.Name, code, want, body)
	}
	return body
}

func TestHTTPPort(t *testing.T) {
	t.Parallel()
	c := testbed.Start(t, testbed.Options{Heartbeat: testbed.Steady})
	for range 2 {
		active, standby := c.Pair(only)
		for n, serves := range map[*testbed.Node]bool{active: true, standby: false} {
			code, gauge := http.StatusServiceUnavailable, "0"
			if serves {
				code, gauge = http.StatusOK, "1"
			}
			wantCode(t, n, "/healthz", http.StatusOK)
			wantCode(t, n, "/active/mdt0", code)
			sample := fmt.Sprintf("hamds_target_active{cluster=%q,node=%q,target=\"mdt0\"} %s\n", c.Config.Cluster, n.Name, gauge)
			wantText(t, "/metrics", wantCode(t, n, "/metrics", http.StatusOK), sample)
			if code, body := n.Get("/active/mdt9"); code == http.StatusOK || !strings.Contains(body, "mdt9") {
				t.Errorf("an unknown target gives %d: %s", code, body)
			}
			wantCode(t, n, "/v1/status", http.StatusNotFound)
		}
		c.MustCtl("switchover", "--yes")
	}
}
