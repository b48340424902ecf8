package metrics

import (
	"slices"

	"github.com/prometheus/client_golang/prometheus"
)

// series emits samples that share their leading labels.
type series struct {
	out           chan<- prometheus.Metric
	names, values []string
}

func (s series) with(name, value string) series {
	return series{s.out, append(slices.Clip(s.names), name), append(slices.Clip(s.values), value)}
}

func (s series) emit(kind prometheus.ValueType, name, help string, value float64) {
	s.out <- prometheus.MustNewConstMetric(prometheus.NewDesc(prefix+name, help, s.names, nil), kind, value, s.values...)
}

func (s series) gauge(name, help string, value float64) {
	s.emit(prometheus.GaugeValue, name, help, value)
}

func (s series) counter(name, help string, value float64) {
	s.emit(prometheus.CounterValue, name, help, value)
}

func (s series) flag(name, help string, set bool) {
	value := 0.0
	if set {
		value = 1
	}
	s.gauge(name, help, value)
}

// oneOf emits 1 for the present value of a label, and 0 for each other that it can have.
func oneOf[T ~string](s series, name, help, label string, values []T, present string) {
	for _, value := range values {
		s.with(label, string(value)).flag(name, help, string(value) == present)
	}
	if !slices.Contains(values, T(present)) {
		s.with(label, present).flag(name, help, true)
	}
}
