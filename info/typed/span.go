package typed

import (
	"errors"
	"fmt"
	"math/big"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"
)

// A unit is a unit of time, by its usual length.
type unit time.Duration

const (
	millisecond = unit(time.Millisecond)
	second      = unit(time.Second)
	minute      = unit(time.Minute)
	hour        = unit(time.Hour)
	day         = 24 * hour
	week        = 7 * day
	month       = 30 * day
	year        = 365 * day
	// letterM is "m", whose meaning depends on what is being read.
	letterM unit = -1
)

func unitNamed(name string) (unit, bool) {
	switch name {
	case "ms", "millisecond", "milliseconds":
		return millisecond, true
	case "s", "sec", "secs", "second", "seconds":
		return second, true
	case "min", "mins", "minute", "minutes":
		return minute, true
	case "h", "hr", "hrs", "hour", "hours":
		return hour, true
	case "d", "day", "days":
		return day, true
	case "w", "wk", "wks", "week", "weeks":
		return week, true
	case "mo", "mos", "mth", "mths", "month", "months":
		return month, true
	case "y", "yr", "yrs", "year", "years":
		return year, true
	}
	return letterM, name == "m"
}

// An amount is one part of a span such as "1 year and 6 months".
type amount struct {
	count *big.Rat
	unit  unit
}

var (
	numberWords = strings.Fields("zero one two three four five six seven eight nine ten eleven twelve")
	amountForm  = regexp.MustCompile(`^(?:(` + digits + `)[ -]?|(an?|` + strings.Join(numberWords, "|") + `)[ -])([a-z]+)(?:\.?$|\.?,? (?:and )?|(\d))`)
	// errNoSpan is for a caller to replace with examples of its own.
	errNoSpan = errors.New("is not understood")
)

func parseAmounts(text string) (amounts []amount, err error) {
	if _, err := parseNumber(text); err == nil && text != "" {
		return nil, fmt.Errorf("has no unit: write it like \"%s days\"", text)
	}
	for len(amounts) == 0 || text != "" {
		m := amountForm.FindStringSubmatch(text)
		if m == nil {
			return nil, errNoSpan
		}
		text = text[len(m[0])-len(m[4]):]
		u, known := unitNamed(m[3])
		if !known || slices.ContainsFunc(amounts, func(a amount) bool { return a.unit == u }) {
			return nil, errNoSpan
		}
		count := big.NewRat(1, 1)
		if n := slices.Index(numberWords, m[2]); n >= 0 {
			count.SetInt64(int64(n))
		} else if m[1] != "" {
			count, err = parseNumber(m[1])
		}
		if err != nil {
			return nil, err
		}
		amounts = append(amounts, amount{count, u})
	}
	return amounts, nil
}

// Duration reads a length of time on the clock: all that [time.ParseDuration]
// takes, or "90 seconds", "1 hour 30 min", "7d". The letter m is minutes. A day has
// 24 hours, a month 30 days and a year 365.
func Duration(text string) (time.Duration, error) {
	d, err := time.ParseDuration(strings.TrimSpace(text))
	if err != nil {
		d, err = parseDuration(text)
	}
	if errors.Is(err, errNoSpan) {
		err = fmt.Errorf(`%w: write it like 30s, "5 minutes" or "7 days"`, err)
	}
	if err != nil {
		return 0, fmt.Errorf("the time %q %w", text, err)
	}
	return d, nil
}

func parseDuration(text string) (time.Duration, error) {
	amounts, err := parseAmounts(plain(text))
	if err != nil {
		return 0, err
	}
	sum := new(big.Rat)
	for i, a := range amounts {
		if a.unit == letterM {
			// Some programs write months as M, and anyone might after years.
			if len(amounts) == 1 && strings.Contains(text, "M") || i > 0 && amounts[i-1].unit == year {
				return 0, errLetterM
			}
			a.unit = minute
		}
		sum.Add(sum, times(a.count, int64(a.unit)))
	}
	nanoseconds, fits := floor(sum)
	if !fits {
		return 0, errors.New("is too long")
	}
	return time.Duration(nanoseconds), nil
}

var errLetterM = errors.New(`is ambiguous: write "minutes" or "months"`)

// A Span is a whole number of days, months or years on the calendar.
type Span struct {
	count int
	unit  unit
}

// isoPeriod is ISO 8601's notation, such as P1Y6M.
var isoPeriod = regexp.MustCompile(`^p(\d+[ymwd])+$`)

// Period reads a span of up to 1000 years: 90d, "2 weeks", "1 year 6 months",
// "1.5 years", P10Y. The letter m is months.
func Period(text string) (Span, error) {
	span, err := parsePeriod(plain(text))
	if errors.Is(err, errNoSpan) {
		err = fmt.Errorf(`%w: write a number of days, months or years, such as 90d, "18 months" or 10y`, err)
	}
	if err != nil {
		return Span{}, fmt.Errorf("the period %q %w", text, err)
	}
	return span, nil
}

func parsePeriod(text string) (Span, error) {
	if text == "0" {
		return Span{0, day}, nil
	}
	if isoPeriod.MatchString(text) {
		text = text[1:]
	}
	amounts, err := parseAmounts(strings.TrimPrefix(text, "+"))
	if err != nil {
		return Span{}, err
	}
	days, months := new(big.Rat), new(big.Rat)
	for _, a := range amounts {
		switch a.unit {
		case day, week:
			days.Add(days, times(a.count, int64(a.unit/day)))
		case month, letterM:
			months.Add(months, a.count)
		case year:
			months.Add(months, times(a.count, 12))
		default:
			return Span{}, errors.New("has a unit shorter than a day: count it in days, months or years")
		}
	}
	switch {
	case days.Sign() > 0 && months.Sign() > 0:
		return Span{}, errors.New("mixes days with months or years, whose lengths vary: use one or the other")
	case !days.IsInt() || !months.IsInt():
		return Span{}, errors.New("is not a whole number of days or months: count it in days")
	case days.Cmp(big.NewRat(365_606, 1)) > 0 || months.Cmp(big.NewRat(12*1001-1, 1)) > 0: // all within the 1001st year
		return Span{}, errors.New("is too long: it may be up to 1000 years")
	case months.Sign() == 0:
		return Span{int(days.Num().Int64()), day}, nil
	case len(amounts) == 1 && amounts[0].unit == year && amounts[0].count.IsInt():
		return Span{int(months.Num().Int64()) / 12, year}, nil
	}
	return Span{int(months.Num().Int64()), month}, nil
}

// String returns the short form that a store keeps: 90d, 18m or 10y.
func (s Span) String() string { return strconv.Itoa(s.count) + s.noun()[:1] }

// Words returns the span as it is said: "18 months".
func (s Span) Words() string {
	if s.count == 1 {
		return "1 " + s.noun()
	}
	return fmt.Sprintf("%d %ss", s.count, s.noun())
}

func (s Span) noun() string {
	switch s.unit {
	case year:
		return "year"
	case month:
		return "month"
	}
	return "day"
}

// After returns when the span ends if it starts at t.
func (s Span) After(t time.Time) time.Time {
	switch s.unit {
	case year:
		return t.AddDate(s.count, 0, 0)
	case month:
		return t.AddDate(0, s.count, 0)
	}
	return t.AddDate(0, 0, s.count)
}
