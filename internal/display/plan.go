package display

import (
	"fmt"
	"strings"

	"hamds/internal/model"
	"hamds/internal/probe"
	"hamds/internal/terminal"
)

func sentence(o *terminal.Output, format string, args ...any) string {
	return o.Hang(cell{}, terminal.Plain, fmt.Sprintf(format, args...))
}

func rating(r model.Rating) string { return fmt.Sprintf("%s, class %d", r.Percent(), r.Class) }

func yearly(minutes float64) string { return (model.Seconds(minutes) * model.Minute).String() }

func losses(n int) string {
	switch n {
	case 0:
		return "no loss"
	case 1:
		return "any 1 loss"
	}
	return fmt.Sprintf("any %d losses", n)
}

func failoverCost(o *terminal.Output, perYear float64, each model.Seconds) string {
	if each == 0 {
		return sentence(o, "Failovers, %s a year, are taken as instant; pass --failover TIME or --measured for their cost.", model.Digits(perYear, 3))
	}
	return sentence(o, "Failovers, %s a year of %v each, cost %v a year.", model.Digits(perYear, 3), each, model.Seconds(perYear)*each)
}

// Budget returns a year's downtime, term by term.
func Budget(o *terminal.Output, f model.Forecast) string {
	var rows [][]cell
	for _, t := range f.Terms {
		share := "-"
		if f.DowntimeMinutes > 0 {
			share = fmt.Sprintf("%.1f%%", 100*t.Minutes/f.DowntimeMinutes)
		}
		rows = append(rows, []cell{plain(t.Name), plain(model.Digits(t.Minutes, 4)), plain(share), plain(t.Category)})
	}
	text := sentence(o, "Down %s minutes a year: %s.", model.Digits(f.DowntimeMinutes, 5), rating(f.Rating))
	if f.Largest != "" {
		rest := model.Rate((f.DowntimeMinutes - f.Terms[0].Minutes) / model.Year.Minutes())
		text += sentence(o, "The largest term is %s; without it, %s.", f.Largest, rating(rest))
	}
	return text + failoverCost(o, f.FailoversPerYear, f.FailoverSeconds) + "\n" + o.Table([]string{"TERM", "MINUTES A YEAR", "SHARE", "CATEGORY"}, rows)
}

// Spares returns a pool's forecast, and what other numbers of spares would give.
func Spares(o *terminal.Output, f model.PoolForecast, alternatives []model.PoolForecast) string {
	text := sentence(o, "Short of a node for %s a year: %s.", yearly(f.DowntimeMinutes), rating(f.Rating))
	heading := []string{"SPARES", "AVAILABLE", "CLASS", "REPAIRS A YEAR"}
	if f.Spares > 0 {
		text += failoverCost(o, f.FailoversPerYear, f.FailoverSeconds)
	}
	if f.FailoverSeconds > 0 {
		heading = append(heading, "FAILOVERS A YEAR", "WITH FAILOVERS")
	}
	if f.FailoverMinutes > f.DowntimeMinutes {
		text += sentence(o, "The largest term is failovers, so a faster one would gain more than another spare.")
	} else if f.DowntimeMinutes > 0 {
		text += sentence(o, "The largest term is the wait for repairs.")
	}
	var rows [][]cell
	for _, a := range alternatives {
		row := []cell{
			plain(fmt.Sprint(a.Spares)), plain(a.Percent()), plain(fmt.Sprint(a.Class)), plain(yearly(a.DowntimeMinutes)),
			plain(yearly(a.FailoverMinutes)), plain(a.WithFailovers.Percent()),
		}
		if a.Spares == f.Spares {
			row[0] = toned(terminal.Strong, row[0].Text+" (asked)")
		}
		rows = append(rows, row[:len(heading)])
	}
	return text + "\n" + o.Table(heading, rows)
}

// Layout returns what a layout costs and survives, up to the first number of losses that is always fatal.
func Layout(o *terminal.Output, f model.LayoutForecast) string {
	var rows [][]cell
	for _, l := range f.Losses {
		rows = append(rows, []cell{
			plain(fmt.Sprint(l.Lost)), plain(terminal.Count(l.Survived) + " of " + terminal.Count(l.Sets)),
			plain(model.Digits(100*l.Share, 3) + "%"), plain(model.Digits(l.Probability, 3)),
		})
		if l.Survived == 0 {
			break
		}
	}
	return sentence(o, "%v takes %s times the space, and survives %s.", f.Layout, model.Digits(f.Space, 3), losses(f.SurvivesAny)) +
		sentence(o, "Unreadable for %s of the time, or %s a year: %s.", model.Digits(f.Unavailable, 4), yearly(f.Unavailable*model.Year.Minutes()), rating(f.Rating)) +
		"\n" + o.Table([]string{"LOSSES", "SETS SURVIVED", "SHARE", "PROBABILITY"}, rows)
}

// ReadTimes returns a row for each k. The means are seconds if timed, and otherwise have no unit.
func ReadTimes(o *terminal.Output, t model.ReadTimes, survive int, timed bool) string {
	var rows [][]cell
	for _, r := range t.Rows {
		mean, notes := model.Digits(r.Mean, 5), []string{}
		if timed {
			mean = model.Seconds(r.Mean).String()
		}
		if r.K == t.BestK {
			notes = append(notes, "fastest")
		}
		if r.K == t.AdvisedK {
			notes = append(notes, "advised")
		}
		rows = append(rows, []cell{
			plain(fmt.Sprint(r.K)), plain(mean), plain(losses(r.Survives)), plain(model.Digits(r.Space, 3) + "x"), toned(terminal.Good, strings.Join(notes, ", ")),
		})
	}
	n := len(t.Rows)
	text := sentence(o, "Of %d, k = %d is fastest, and survives %s.", n, t.BestK, losses(n-t.BestK))
	if t.AdvisedK == 0 {
		text += sentence(o, "No k survives %s; that takes at least %d destinations.", losses(survive), survive+1)
	} else if t.AdvisedK < n {
		text += sentence(o, "To survive %s, use `layout: {type: erasure, data: %d}`.", losses(survive), t.AdvisedK)
	}
	return text + "\n" + o.Table([]string{"K", "MEAN", "SURVIVES", "SPACE", ""}, rows)
}

// Probes returns how long each destination took over a whole object.
func Probes(o *terminal.Output, destinations []probe.Destination) string {
	var rows [][]cell
	for _, d := range destinations {
		rows = append(rows, []cell{plain(d.Name), plain(model.Seconds(d.Min).String()), plain(model.Seconds(d.Mean).String()), plain(model.Seconds(d.Max).String())})
	}
	return o.Table([]string{"DESTINATION", "MIN", "MEAN", "MAX"}, rows)
}
