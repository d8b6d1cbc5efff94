package rules

import (
	"fmt"
	"slices"
	"strconv"
	"time"
)

// A Period is a span of calendar time. The zero Period is none.
type Period struct {
	count int
	unit  byte
}

// ParsePeriod reads a number of days, months or years: 90d, 18m or 10y.
func ParsePeriod(text string) (Period, error) {
	if n := len(text) - 1; n > 0 && slices.Contains([]byte("dmy"), text[n]) {
		count, err := strconv.Atoi(text[:n])
		p := Period{count, text[n]}
		if err == nil && count >= 0 && count < 400000 && p.After(time.Time{}).Year() <= 1001 {
			return p, nil
		}
	}
	return Period{}, fmt.Errorf("%q is not a period of up to 1000 years, in days, months or years, such as 90d, 18m or 10y", text)
}

func (p Period) String() string { return strconv.Itoa(p.count) + string(max(p.unit, 'd')) }

// IsZero reports whether the period is none.
func (p Period) IsZero() bool { return p.count == 0 }

// After returns when the period ends if it starts at t.
func (p Period) After(t time.Time) time.Time {
	switch p.unit {
	case 'y':
		return t.AddDate(p.count, 0, 0)
	case 'm':
		return t.AddDate(0, p.count, 0)
	}
	return t.AddDate(0, 0, p.count)
}

// Shorter reports whether there is a day from which p ends before another period.
// So 365d is shorter than 1y, and 1y than 366d.
func (p Period) Shorter(other Period) bool {
	if p.months() > 0 && other.months() > 0 {
		return p.months() < other.months()
	}
	const cycle = 400 * 12 // the months after which the calendar repeats
	for month := range cycle {
		start := time.Date(2000, time.Month(1+month), 1, 0, 0, 0, 0, time.UTC)
		if p.After(start).Before(other.After(start)) {
			return true
		}
	}
	return false
}

// months returns the length of a period that is not counted in days.
func (p Period) months() int {
	switch p.unit {
	case 'y':
		return 12 * p.count
	case 'm':
		return p.count
	}
	return 0
}

// longer returns the period that is the longer as a rule.
func longer(a, b Period) Period {
	if b.IsZero() || !a.After(time.Time{}).Before(b.After(time.Time{})) {
		return a
	}
	return b
}
