package monitoring

import (
	"encoding/json"
	"fmt"
	"math"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"hamds/internal/rig"
	"hamds/internal/testbed"
)

type prometheus struct {
	t       *testing.T
	address string
	client  *http.Client
}

// startPrometheus runs the shipped example, with the cluster's addresses and a faster pace.
func startPrometheus(t *testing.T, c *testbed.Cluster) prometheus {
	t.Helper()
	program, dir := rig.NeedProgram(t, "prometheus", "prometheus"), t.TempDir()
	var addresses []string
	for _, n := range c.Nodes {
		addresses = append(addresses, strconv.Quote(n.HTTPAddress))
	}
	config := read(t, scrapeFile)
	for example, own := range map[string]string{
		`"mds1.example.org:9401", "mds2.example.org:9401"`: strings.Join(addresses, ", "),
		"cluster: lab":         "cluster: " + c.Config.Cluster,
		"scrape_interval: 15s": "scrape_interval: 500ms",
	} {
		if !strings.Contains(config, example) {
			t.Fatalf("the example has no %s", example)
		}
		config = strings.Replace(config, example, own, 1)
	}
	for _, host := range captures(`"([^"]+):\d+"`, config) {
		if !strings.HasPrefix(host, "127.") {
			t.Fatalf("the example would have %s scraped", host)
		}
	}
	rig.Must(t, os.WriteFile(filepath.Join(dir, "prometheus.yaml"), []byte(config+"global: {evaluation_interval: 250ms}\n"), 0o600))
	rig.Must(t, os.WriteFile(filepath.Join(dir, "alerts.yaml"), []byte(read(t, rulesFile)), 0o600))

	p := prometheus{t, c.SpareAddress(), &http.Client{Transport: &http.Transport{}, Timeout: rig.Patience}}
	server := c.Spawn("prometheus", nil, nil, program,
		"--config.file="+filepath.Join(dir, "prometheus.yaml"), "--storage.tsdb.path="+filepath.Join(dir, "data"), "--web.listen-address="+p.address)
	t.Cleanup(server.Kill)
	rig.Eventually(t, "Prometheus is ready", func() bool {
		resp, err := p.client.Get("http://" + p.address + "/-/ready")
		if err != nil {
			return false
		}
		defer resp.Body.Close()
		return resp.StatusCode == http.StatusOK
	})
	return p
}

type sample struct {
	labels map[string]string
	value  float64
}

// query leaves out what is not a finite number, as a graph would.
func (p prometheus) query(expr string) (samples []sample) {
	p.t.Helper()
	resp, err := p.client.PostForm("http://"+p.address+"/api/v1/query", url.Values{"query": {expr}})
	rig.Must(p.t, err)
	defer resp.Body.Close()
	var answer struct {
		Error string
		Data  struct {
			Result []struct {
				Metric map[string]string
				Value  [2]json.RawMessage
			}
		}
	}
	rig.Must(p.t, json.NewDecoder(resp.Body).Decode(&answer))
	if answer.Error != "" {
		p.t.Fatalf("%s: %s", expr, answer.Error)
	}
	for _, r := range answer.Data.Result {
		value, err := strconv.ParseFloat(strings.Trim(string(r.Value[1]), `"`), 64)
		if rig.Must(p.t, err); !math.IsNaN(value) && !math.IsInf(value, 0) {
			samples = append(samples, sample{r.Metric, value})
		}
	}
	return samples
}

// await returns a query's samples once it has any.
func (p prometheus) await(format string, args ...any) (samples []sample) {
	p.t.Helper()
	expr := fmt.Sprintf(format, args...)
	defer func() {
		if len(samples) == 0 {
			p.t.Logf("the alerts are %v", p.query("ALERTS"))
		}
	}()
	rig.Eventually(p.t, "there is data for "+expr, func() bool {
		samples = p.query(expr)
		return len(samples) > 0
	})
	return samples
}
