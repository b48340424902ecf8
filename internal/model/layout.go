package model

import (
	"gonum.org/v1/gonum/stat/combin"

	"hamds/backup/layout"
)

// LayoutForecast says how much of the time a backup can be read.
type LayoutForecast struct {
	Layout layout.Layout `json:"layout"`
	Rating
	Unavailable float64 `json:"unavailable"`
	// Space is the bytes that are stored for each byte of a backup.
	Space float64 `json:"space"`
	// SurvivesAny is the most losses that are survived wherever they fall.
	SurvivesAny int `json:"survives_any"`
	// Losses go from one destination to all.
	Losses []Loss `json:"losses"`
}

// Loss is a number of destinations that are down at once.
type Loss struct {
	Lost int `json:"lost"`
	// Probability is the share of time in which just so many are down.
	Probability float64 `json:"probability"`
	// Of the Sets that can be lost, the layout outlasts Survived, which is Share of them.
	Sets     int     `json:"sets"`
	Survived int     `json:"survived"`
	Share    float64 `json:"share"`
}

// ForecastLayout tries every set of losses on a layout that has passed its Check.
// Destinations are repaired one at a time.
func ForecastLayout(l layout.Layout, destination Part) LayoutForecast {
	survived := make([]int, l.Destinations+1)
	for lost := range layout.Set(1) << l.Destinations {
		if l.Survives(lost) {
			survived[lost.Len()]++
		}
	}
	f, shares := LayoutForecast{Layout: l, Space: l.Space()}, Pool{Part: destination, Active: l.Destinations}.inRepair()
	for lost := 1; lost <= l.Destinations; lost++ {
		sets := combin.Binomial(l.Destinations, lost)
		loss := Loss{lost, shares[lost], sets, survived[lost], float64(survived[lost]) / float64(sets)}
		if f.Losses = append(f.Losses, loss); loss.Survived == sets {
			f.SurvivesAny = lost
		}
		f.Unavailable += loss.Probability * (1 - loss.Share)
	}
	f.Rating = Rate(f.Unavailable)
	return f
}
