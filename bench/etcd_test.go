package bench

import (
	"bytes"
	"context"
	"encoding/binary"
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"google.golang.org/protobuf/encoding/protowire"

	"hamds/internal/rig"
	"hamds/internal/testbed"
)

// etcd is three members with their default timing, and a client that speaks gRPC
// on one connection to each. It has no TLS, which is to its advantage.
type etcd struct {
	b       *testing.B
	cluster *testbed.Cluster
	members [3]etcdMember
	http    *http.Transport
}

type etcdMember struct {
	*testbed.Process
	url  string
	args []string
}

// startEtcd keeps its data beside the cluster's, and so on the same disk.
func startEtcd(b *testing.B, c *testbed.Cluster) *etcd {
	transport := &http.Transport{Protocols: new(http.Protocols), MaxConnsPerHost: 1, DisableCompression: true}
	transport.Protocols.SetUnencryptedHTTP2(true)
	b.Cleanup(transport.CloseIdleConnections)
	e := &etcd{b: b, cluster: c, http: transport}
	var founders []string
	for i := range e.members {
		name, peer, url := fmt.Sprint("etcd", i), "http://"+c.SpareAddress(), "http://"+c.SpareAddress()
		founders = append(founders, name+"="+peer)
		e.members[i] = etcdMember{url: url, args: []string{
			"--name", name, "--data-dir", filepath.Join(c.Dir, name), "--logger", "zap", "--log-level", "error",
			"--listen-peer-urls", peer, "--initial-advertise-peer-urls", peer, "--listen-client-urls", url, "--advertise-client-urls", url,
		}}
	}
	for i := range e.members {
		e.members[i].args = append(e.members[i].args, "--initial-cluster", strings.Join(founders, ","))
		e.start(i)
	}
	return e
}

func (e *etcd) start(member int) {
	m := &e.members[member]
	m.Process = e.cluster.Spawn(fmt.Sprint("etcd", member), nil, nil, rig.NeedProgram(e.b, "etcd", "etcd-server"), m.args...)
}

// leader waits until every member takes a write, and one of them leads.
func (e *etcd) leader() (leader int) {
	rig.Eventually(e.b, "etcd has a leader", func() bool {
		ctx, cancel := context.WithTimeout(e.b.Context(), 2*time.Second)
		defer cancel()
		leader = -1
		for i, m := range e.members {
			req, err := http.NewRequestWithContext(ctx, http.MethodGet, m.url+"/metrics", nil)
			rig.Must(e.b, err)
			resp, err := (&http.Transport{DisableKeepAlives: true}).RoundTrip(req)
			if err != nil {
				return false
			}
			metrics, _ := io.ReadAll(resp.Body)
			if _ = resp.Body.Close(); e.put(ctx, i) != nil {
				return false
			}
			if bytes.Contains(metrics, []byte("\netcd_server_is_leader 1\n")) {
				leader = i
			}
		}
		return leader >= 0
	})
	return leader
}

// put writes a new key of about a file name's size, and a value of about an inode's.
func (e *etcd) put(ctx context.Context, member int) error {
	const frameHead, keyField, valueField = 5, 1, 2
	frame := make([]byte, frameHead, 96)
	frame = protowire.AppendBytes(protowire.AppendTag(frame, keyField, protowire.BytesType), fmt.Appendf(nil, "%016x", rand.Uint64()))
	frame = protowire.AppendBytes(protowire.AppendTag(frame, valueField, protowire.BytesType), make([]byte, 32))
	binary.BigEndian.PutUint32(frame[1:], uint32(len(frame)-frameHead))
	req, err := http.NewRequestWithContext(ctx, http.MethodPost, e.members[member].url+"/etcdserverpb.KV/Put", bytes.NewReader(frame))
	if err != nil {
		return err
	}
	req.Header = http.Header{"Content-Type": {"application/grpc"}, "Te": {"trailers"}}
	resp, err := e.http.RoundTrip(req)
	if err != nil {
		return err
	}
	defer resp.Body.Close()
	if _, err := io.Copy(io.Discard, resp.Body); err != nil {
		return err
	}
	if resp.Trailer.Get("Grpc-Status") != "0" {
		return fmt.Errorf("etcd refuses a put: %v %v", resp.Header, resp.Trailer)
	}
	return nil
}

// putAnywhere tries the next member every 10 ms, and gives up on no try. A put that
// a follower has passed to a dead leader would otherwise wait for seconds.
func (e *etcd) putAnywhere(first int) func(context.Context) error {
	return func(parent context.Context) error {
		ctx, done := context.WithCancel(parent)
		defer done()
		for member := first; ctx.Err() == nil; member++ {
			go func() {
				if e.put(ctx, member%len(e.members)) == nil {
					done()
				}
			}()
			select {
			case <-ctx.Done():
			case <-time.After(10 * time.Millisecond):
			}
		}
		return parent.Err()
	}
}

// write puts keys at the leader, and returns the rate and the median time of one.
func (e *etcd) write(inflight, keys int) (perSecond float64, typical time.Duration) {
	leader, times := e.leader(), make([]time.Duration, keys)
	var next atomic.Int64
	var writers sync.WaitGroup
	began := time.Now()
	for range inflight {
		writers.Go(func() {
			for i := next.Add(1) - 1; i < int64(keys); i = next.Add(1) - 1 {
				sent := time.Now()
				if err := e.put(e.b.Context(), leader); err != nil {
					e.b.Error(err)
					return
				}
				times[i] = time.Since(sent)
			}
		})
	}
	writers.Wait()
	return float64(keys) / time.Since(began).Seconds(), median(times)
}

func (e *etcd) killedLeaderGap() time.Duration {
	leader := e.leader()
	defer e.start(leader)
	return gap(e.b, e.putAnywhere(leader+1), e.members[leader].Kill, func() {})
}
