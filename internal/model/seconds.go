package model

import (
	"fmt"
	"regexp"
	"strconv"
	"strings"
)

// Seconds is a length of time. A time.Duration ends at 292 years, short of some MTBFs.
type Seconds float64

// The units. A year has 365 days.
const (
	Minute Seconds = 60
	Hour           = 60 * Minute
	Day            = 24 * Hour
	Year           = 365 * Day

	longest = 1e6 * Year
)

var (
	units = map[string]Seconds{"ms": 1e-3, "s": 1, "m": Minute, "min": Minute, "h": Hour, "d": Day, "y": Year}
	// The bounds on the digits keep every ratio of two times finite.
	quantity = regexp.MustCompile(`^(\d{1,15}(?:\.\d{1,9})?) ?(\pL*) ?`)
)

// ParseSeconds reads numbers with their units, such as 200000h, 1.5y or 1h30m.
func ParseSeconds(text string) (total Seconds, _ error) {
	const known = "ms, s, m, h, d or y"
	for rest, first := text, true; first || rest != ""; first = false {
		parts := quantity.FindStringSubmatch(rest)
		if parts == nil || parts[2] == "" && parts[0] != rest {
			return 0, fmt.Errorf("%.40q is not a time; write one like 30s, 1.5h or 200000h, with no sign or comma", text)
		}
		unit, ok := units[parts[2]]
		if parts[2] == "" {
			return 0, fmt.Errorf("%.40q has no unit; add %s", text, known)
		} else if !ok {
			return 0, fmt.Errorf("%.40q has an unknown unit; use %s", text, known)
		}
		number, _ := strconv.ParseFloat(parts[1], 64)
		total, rest = total+Seconds(number)*unit, rest[len(parts[0]):]
	}
	if total > longest {
		return 0, fmt.Errorf("%.40q is too long; the most is a million years", text)
	}
	return total, nil
}

// Minutes returns the time in minutes.
func (s Seconds) Minutes() float64 { return float64(s / Minute) }

// String shows about three digits, in the unit that reads best.
func (s Seconds) String() string {
	unit := "y"
	switch {
	case s < 0:
		return "-" + (-s).String()
	case s == 0:
		return "0 s"
	case s < 1:
		unit = "ms"
	case s < 2*Minute:
		unit = "s"
	case s < 2*Hour:
		unit = "min"
	case s < 3*Day:
		unit = "h"
	case s < 3*Year:
		unit = "d"
	}
	return Digits(float64(s/units[unit]), 3) + " " + unit
}

// Digits writes a number to that many significant digits, or to the nearest whole if it
// has more. Only what is below a millionth or above a million million gets an exponent.
func Digits(value float64, digits int) string {
	rounded := strconv.FormatFloat(value, 'e', digits-1, 64)
	exponent, _ := strconv.Atoi(rounded[strings.IndexByte(rounded, 'e')+1:])
	if exponent < -6 || exponent >= 12 {
		return strconv.FormatFloat(value, 'g', digits, 64)
	}
	text := strconv.FormatFloat(value, 'f', max(digits-1-exponent, 0), 64)
	if strings.Contains(text, ".") {
		text = strings.TrimSuffix(strings.TrimRight(text, "0"), ".")
	}
	return text
}
