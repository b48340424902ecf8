package main

import (
	"strings"

	"github.com/grafana/grafana-foundation-sdk/go/common"
	"github.com/grafana/grafana-foundation-sdk/go/dashboard"
	"github.com/grafana/grafana-foundation-sdk/go/prometheus"
	"github.com/grafana/grafana-foundation-sdk/go/stat"
	"github.com/grafana/grafana-foundation-sdk/go/statetimeline"
	"github.com/grafana/grafana-foundation-sdk/go/timeseries"
)

var datasource = common.DataSourceRef{Type: new("prometheus"), Uid: new("${datasource}")}

// selectors spells out the two short forms that the queries use.
var selectors = strings.NewReplacer("CLUSTER", `cluster="$cluster"`, "TARGETS", `cluster="$cluster", target=~"$target"`)

type query struct{ legend, expr string }

func (q query) build(position int) *prometheus.DataqueryBuilder {
	return prometheus.NewDataqueryBuilder().Datasource(datasource).RefId(string(rune('A' + position))).Expr(selectors.Replace(q.expr)).LegendFormat(q.legend)
}

// scale has a colour for the lowest values, which each step changes from its value on.
func scale(lowest string, steps ...dashboard.Threshold) *dashboard.ThresholdsConfigBuilder {
	return dashboard.NewThresholdsConfigBuilder().Mode(dashboard.ThresholdsModeAbsolute).Steps(append([]dashboard.Threshold{{Color: lowest}}, steps...))
}

func from(value float64, colour string) dashboard.Threshold {
	return dashboard.Threshold{Value: &value, Color: colour}
}

func tooltip() *common.VizTooltipOptionsBuilder {
	return common.NewVizTooltipOptionsBuilder().Mode(common.TooltipDisplayModeSingle).Sort(common.SortOrderNone)
}

// figure shows the present value.
func figure(title, about, unit string, colours *dashboard.ThresholdsConfigBuilder, q query) *stat.PanelBuilder {
	return stat.NewPanelBuilder().Title(title).Description(about).Datasource(datasource).Span(4).Height(5).Unit(unit).
		Thresholds(colours).GraphMode(common.BigValueGraphModeNone).ColorMode(common.BigValueColorModeBackground).Orientation(common.VizOrientationAuto).
		ReduceOptions(common.NewReduceDataOptionsBuilder().Calcs([]string{"lastNotNull"})).WithTarget(q.build(0).Instant())
}

func graph(title, about, unit string, queries ...query) *timeseries.PanelBuilder {
	panel := timeseries.NewPanelBuilder().Title(title).Description(about).Datasource(datasource).Span(8).Height(8).Unit(unit).Min(0).FillOpacity(10).Tooltip(tooltip()).
		Legend(common.NewVizLegendOptionsBuilder().ShowLegend(true).DisplayMode(common.LegendDisplayModeList).Placement(common.LegendPlacementBottom))
	for i, q := range queries {
		panel.WithTarget(q.build(i).Range())
	}
	return panel
}

// bands shows in green when each series was at 1, and in red when it was at 0.
func bands(title, about string, q query) *statetimeline.PanelBuilder {
	return statetimeline.NewPanelBuilder().Title(title).Description(about).Datasource(datasource).Span(8).Height(8).Tooltip(tooltip()).
		Thresholds(scale("red", from(1, "green"))).ColorScheme(dashboard.NewFieldColorBuilder().Mode(dashboard.FieldColorModeIdThresholds)).
		ShowValue(common.VisibilityModeNever).MergeValues(true).Legend(common.NewVizLegendOptionsBuilder().ShowLegend(false)).WithTarget(q.build(0).Range())
}

// states is bands for series that exist only while their state lasts, good or bad.
func states(title, about string, q query) *statetimeline.PanelBuilder {
	return bands(title, about, q).Thresholds(scale("blue"))
}
