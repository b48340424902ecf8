// Command dashboard writes the Grafana dashboard to standard output.
//
// It uses Grafana's classic schema. The SDK deprecates that for one which only the
// newest Grafana reads.
package main

import (
	"encoding/json"
	"fmt"
	"os"

	"github.com/grafana/grafana-foundation-sdk/go/dashboard"
)

func main() {
	text, err := render()
	if err == nil {
		_, err = os.Stdout.Write(text)
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, "dashboard:", err)
		os.Exit(1)
	}
}

func render() ([]byte, error) {
	board := dashboard.NewDashboardBuilder("HAMDS"). //nolint:staticcheck // See the package comment.
								Uid("hamds").Tags([]string{"hamds"}).Description("Failover of metadata servers").
								Time("now-6h", "now").Refresh("30s").Tooltip(dashboard.DashboardCursorSyncCrosshair).
								WithVariable(dashboard.NewDatasourceVariableBuilder("datasource").Label("Data source").Type("prometheus")).
								WithVariable(variable("cluster", "Cluster", "hamds_target_info")).
								WithVariable(variable("target", "Target", `hamds_target_info{cluster="$cluster"}`).Multi(true).IncludeAll(true).AllValue(".+"))
	for _, r := range rows() {
		board.WithRow(dashboard.NewRowBuilder(r.title))
		for _, p := range r.panels {
			board.WithPanel(p)
		}
	}
	built, err := board.Build()
	if err != nil {
		return nil, err
	}
	// Links to a panel, and Grafana's own state, go by its id.
	for i, p := range built.Panels {
		if id := uint32(i + 1); p.Panel != nil {
			p.Panel.Id = &id
		} else {
			p.RowPanel.Id = id
		}
	}
	text, err := json.MarshalIndent(built, "", "  ")
	return append(text, '\n'), err
}

func variable(label, title, series string) *dashboard.QueryVariableBuilder {
	return dashboard.NewQueryVariableBuilder(label).Label(title).Datasource(datasource).
		Query(dashboard.StringOrMap{String: new(fmt.Sprintf("label_values(%s, %s)", series, label))}).
		Refresh(dashboard.VariableRefreshOnTimeRangeChanged).Sort(dashboard.VariableSortAlphabeticalAsc)
}
