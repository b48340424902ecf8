package outage

import (
	"encoding/csv"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"hamds/internal/terminal"
)

// formula finds what a spreadsheet would compute: at the start of a field, or after a
// semicolon, where the spreadsheets of many countries start a cell.
var formula = regexp.MustCompile(`(^|;)([\pZ"]*[=+\-@＝＋－＠])`)

func inert(text string) string { return formula.ReplaceAllString(terminal.Safe(text), "$1'$2") }

// CSV returns a heading, and a line for each outage and each time with no standby, oldest first.
func (r Report) CSV() (string, error) {
	rows := [][]string{{"target", "id", "start", "seconds", "down", "cause", "planned", "ongoing", "clipped", "from", "to", "category", "note", "reason"}}
	type line struct {
		Entry
		down bool
	}
	var lines []line
	for i, e := range slices.Concat(r.Outages, r.NoStandby) {
		lines = append(lines, line{e, i < len(r.Outages)})
	}
	slices.SortStableFunc(lines, func(a, b line) int { return byStart(a.Entry, b.Entry) })
	for _, e := range lines {
		rows = append(rows, []string{
			inert(e.Target), strconv.FormatUint(e.ID, 10), e.Start.Format("2006-01-02T15:04:05.000Z07:00"), strconv.FormatFloat(e.Seconds, 'f', 3, 64),
			strconv.FormatBool(e.down), inert(e.Cause), strconv.FormatBool(e.Planned), strconv.FormatBool(e.Ongoing), strconv.FormatBool(e.Clipped),
			inert(e.From), inert(e.To), inert(e.Category), inert(e.Note), inert(e.Reason),
		})
	}
	var text strings.Builder
	err := csv.NewWriter(&text).WriteAll(rows)
	return text.String(), err
}
