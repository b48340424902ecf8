package notify

import (
	"bytes"
	"context"
	"encoding/json"
	"log/slog"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"hamds/internal/admin"
	"hamds/internal/config"
	"hamds/internal/rig"
)

// script runs a text with the file as its $0.
func script(text, file string, events ...string) config.Notify {
	return config.Notify{Command: []string{"sh", "-c", text, file}, Events: events, Timeout: time.Hour}
}

func notifier(commands ...config.Notify) (*Notifier, *bytes.Buffer) {
	log := new(bytes.Buffer)
	n := New(func() []config.Notify { return commands }, "lab", slog.New(slog.NewTextHandler(log, nil)))
	n.drain = rig.Patience
	return n, log
}

func drain(n *Notifier) {
	ctx, cancel := context.WithCancel(context.Background())
	cancel()
	n.Run(ctx)
}

func read(path string) string {
	text, _ := os.ReadFile(path)
	return string(text)
}

func contains(t *testing.T, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			t.Errorf("no %q in:\n%s", part, text)
		}
	}
}

func TestKindsAgreeWithAdmin(t *testing.T) {
	var kinds []string
	for _, match := range regexp.MustCompile(`(?m)^\tEvent\w+ += "(.*)"`).FindAllStringSubmatch(read("../admin/api.go"), -1) {
		kinds = append(kinds, match[1])
	}
	slices.Sort(kinds)
	if known := slices.Sorted(slices.Values(config.EventKinds())); !slices.Equal(kinds, known) {
		t.Errorf("admin has %v, config has %v", kinds, known)
	}
}

func TestEventArrivesAsJSONAndVariables(t *testing.T) {
	out := filepath.Join(t.TempDir(), "out")
	n, _ := notifier(script(`cat >>"$0"; env >"$0.env"`, out))
	const reason = "it's `late` $(now)\x00"
	n.Send(admin.Event{Kind: admin.EventTier})
	n.Send(admin.Event{ID: "i", Time: time.Unix(0, 0), Node: "a", Target: "t", Kind: admin.EventFence, Code: "c", Reason: reason, Epoch: 7})
	drain(n)

	var got message
	if err := json.Unmarshal([]byte(read(out)), &got); err != nil || got.Cluster != "lab" || got.Reason != reason {
		t.Errorf("got %+v, %v", got, err)
	}
	contains(t, read(out+".env"), "HAMDS_CLUSTER=lab\n", "HAMDS_ID=i\n", "HAMDS_TIME=1970-01-01T00:00:00Z\n", "HAMDS_NODE=a\n",
		"HAMDS_TARGET=t\n", "HAMDS_KIND=fence\n", "HAMDS_CODE=c\n", "HAMDS_REASON=it's `late` $(now)\n", "HAMDS_EPOCH=7\n")
}

func TestHungCommandHoldsUpNeitherOthersNorTheEnd(t *testing.T) {
	out := filepath.Join(t.TempDir(), "out")
	n, log := notifier(script("sleep 600", ""), script(`printf %s "$HAMDS_ID" >>"$0"`, out))
	n.drain = time.Millisecond
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	var running sync.WaitGroup
	running.Go(func() { n.Run(ctx) })
	for i := range 5 {
		n.Send(admin.Event{Kind: admin.EventFault, ID: strconv.Itoa(i)})
	}
	rig.Eventually(t, "the other command has had every event in order", func() bool { return read(out) == "01234" })
	cancel()
	running.Wait()
	contains(t, log.String(), "was interrupted", "dropped=4")
}

func TestFullQueueDropsTheOldest(t *testing.T) {
	out := filepath.Join(t.TempDir(), "out")
	n, log := notifier(script(`echo "$HAMDS_ID" >>"$0"`, out, admin.EventTier))
	var ids []string
	for i := range queueLength + 3 {
		ids = append(ids, strconv.Itoa(i))
		n.Send(admin.Event{Kind: admin.EventTier, ID: ids[i]})
		n.Send(admin.Event{Kind: admin.EventFault})
	}
	drain(n)
	if got := strings.Fields(read(out)); !slices.Equal(got, ids[3:]) {
		t.Errorf("delivered %v", got)
	}
	contains(t, log.String(), "dropped=3")
}

func TestFailuresAreLoggedWithoutArguments(t *testing.T) {
	slow := script("sleep 600", "hush")
	slow.Timeout = 100 * time.Millisecond
	n, log := notifier(slow, script(`echo no pager at "$0" "$1"; exit 3`, "https://hush"), config.Notify{Command: []string{"no-such-notifier", "hush"}})
	n.Send(admin.Event{Kind: admin.EventFault})
	drain(n)
	contains(t, log.String(), "timed out", "exit status 3", "no pager", "is not installed")
	if strings.Contains(log.String(), "hush") {
		t.Errorf("an argument was logged:\n%s", log)
	}
}
