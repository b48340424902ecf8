package notify

import (
	"context"
	"encoding/json"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"hamds/internal/admin"
	"hamds/internal/run"
)

const (
	maxVariable     = 4096
	maxLoggedOutput = 512
	// A shorter argument is a flag or a word, and blanking it would garble the output.
	minSecret = 8
)

type message struct {
	Cluster string `json:"cluster"`
	admin.Event
}

// deliver logs a failure and raises no event for it, which would feed on itself.
// The arguments stay out of the log: a webhook's address is often its secret.
func (n *Notifier) deliver(ctx context.Context, j job) {
	if j.event.Phases == nil {
		j.event.Phases = []admin.Phase{}
	}
	var result run.Result
	line, err := json.Marshal(message{n.cluster, j.event})
	if err == nil {
		result, err = run.Command(ctx, run.Spec{
			Path: j.command.Program(), Args: j.command.Command[1:], Env: variables(n.cluster, j.event),
			Stdin: append(line, '\n'), Timeout: j.command.Timeout,
			Redact: slices.DeleteFunc(slices.Clone(j.command.Command[1:]), func(arg string) bool { return len(arg) < minSecret }),
		})
	}
	if err == nil && result.Code != 0 {
		err = fmt.Errorf("exit status %d", result.Code)
	}
	if err != nil {
		output := strings.TrimSpace(result.Output)
		n.log.Warn("a notify command failed; mend it, or remove it from the config", "command", j.command.Command[0],
			"kind", j.event.Kind, "error", err, "output", output[max(0, len(output)-maxLoggedOutput):])
	}
}

func variables(cluster string, e admin.Event) []string {
	variable := func(name, value string) string {
		value = strings.ReplaceAll(value[:min(len(value), maxVariable)], "\x00", "")
		return "HAMDS_" + name + "=" + strings.ToValidUTF8(value, "")
	}
	return []string{
		variable("CLUSTER", cluster),
		variable("ID", e.ID),
		variable("TIME", e.Time.UTC().Format(time.RFC3339Nano)),
		variable("NODE", e.Node),
		variable("TARGET", e.Target),
		variable("KIND", e.Kind),
		variable("CODE", e.Code),
		variable("REASON", e.Reason),
		variable("VERDICT", e.Verdict),
		variable("EPOCH", strconv.FormatUint(e.Epoch, 10)),
	}
}
