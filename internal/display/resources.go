package display

import (
	"fmt"

	"hamds/internal/admin"
	"hamds/internal/terminal"
)

var resourceTones = map[string]terminal.Tone{"running": terminal.Good, "failed": terminal.Bad}

type resourceRow struct {
	target string
	// atActive says that the row's node serves the target.
	atActive bool
	admin.ClusterResource
}

func (r resourceRow) well() bool {
	return r.State == "running" && r.atActive && recovery(r.Recovery) == ""
}

func resourceRows(targets []admin.ClusterTarget) (rows []resourceRow) {
	for _, t := range targets {
		for _, r := range t.Resources {
			rows = append(rows, resourceRow{t.Name, r.Node == t.Active, r})
		}
	}
	return rows
}

func resourceTable(o *terminal.Output, resources []resourceRow) string {
	var rows [][]cell
	for _, r := range resources {
		tone, known := resourceTones[r.State]
		if !known {
			tone = terminal.Caution
		}
		rows = append(rows, []cell{plain(r.target + "/" + r.Name), plain(r.Type), plain(r.Node), toned(tone, r.State), plain(recovery(r.Recovery))})
	}
	return o.Table([]string{"RESOURCE", "TYPE", "NODE", "STATE", ""}, rows)
}

func recovery(r *admin.Recovery) string {
	switch {
	case r == nil || r.Status == "COMPLETE" || r.Status == "INACTIVE":
		return ""
	case r.Status == "RECOVERING":
		return fmt.Sprintf("recovering: %d/%d clients, %d s left", r.CompletedClients, r.TotalClients, r.RemainingSeconds)
	}
	return "recovery waits for clients"
}
