package typed

import (
	"cmp"
	"errors"
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"time"
)

// The ways to write a date. A name of a weekday may come before one with the name of a month.
const (
	weekday   = `(?:(mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?`
	ordinal   = `(\d\d?)(?:st|nd|rd|th)?`
	yearFirst = `(\d{4})[-/.](\d\d?)[-/.](\d\d?)`
	compact   = `(\d{4})(\d\d)(\d\d)`
	yearLast  = `(\d\d?)[-/.] ?(\d\d?)[-/.] ?(\d{4})`
	dayMonth  = weekday + ordinal + `[-/. ]*(?:of )?([a-z]{3,9})[-/., ]*(\d{4})`
	monthDay  = weekday + `([a-z]{3,9})[-/. ]*` + ordinal + `[-/., ]+(\d{4})`
)

// dateAtStart matches a form at the start of a text, and gives the rest as its last group.
func dateAtStart(form string) func(string) []string {
	return regexp.MustCompile(`^` + form + `(\D.*|)$`).FindStringSubmatch
}

var (
	matchYearFirst = dateAtStart(yearFirst)
	matchCompact   = dateAtStart(compact)
	matchYearLast  = dateAtStart(yearLast)
	matchDayMonth  = dateAtStart(dayMonth)
	matchMonthDay  = dateAtStart(monthDay)

	errNoDate = errors.New(`is not understood: write it like 2031-05-17 or "17 May 2031"`)
)

// Date reads a day with no time, and returns its start in UTC: 2031-05-17,
// "17 May 2031", "May 17th, 2031", or 17/05/2031, since there is no month 17.
func Date(text string) (time.Time, error) {
	date, rest, err := cutDate(plain(text))
	if err == nil && rest != "" {
		err = errNoDate
	}
	if err != nil {
		return time.Time{}, fmt.Errorf("the date %q %w", text, err)
	}
	return date, nil
}

// cutDate reads the date with which text starts. If there is none, the error is errNoDate.
func cutDate(text string) (date time.Time, rest string, err error) {
	for _, m := range [][]string{matchYearFirst(text), matchCompact(text)} {
		if m != nil {
			date, err = calendarDay(atoi(m[1]), atoi(m[2]), atoi(m[3]))
			return date, m[4], err
		}
	}
	if m := matchYearLast(text); m != nil {
		date, err = eitherOrder(atoi(m[3]), atoi(m[1]), atoi(m[2]))
		return date, m[4], err
	}
	if m := matchDayMonth(text); m != nil {
		date, err = namedDay(m[1], m[4], m[3], m[2])
		return date, m[5], err
	}
	if m := matchMonthDay(text); m != nil {
		date, err = namedDay(m[1], m[4], m[2], m[3])
		return date, m[5], err
	}
	return date, text, errNoDate
}

// eitherOrder takes two numbers for the day and the month, if only one order can be meant.
func eitherOrder(y, first, second int) (time.Time, error) {
	dayFirst, dayFirstErr := calendarDay(y, second, first)
	monthFirst, monthFirstErr := calendarDay(y, first, second)
	switch {
	case dayFirstErr != nil:
		return monthFirst, monthFirstErr
	case monthFirstErr != nil || first == second:
		return dayFirst, nil
	}
	const layout = "2006-01-02 (2 January)"
	return time.Time{}, fmt.Errorf("is ambiguous, as the day or the month may come first: write %s or %s", dayFirst.Format(layout), monthFirst.Format(layout))
}

func namedDay(dayName, y, monthName, d string) (time.Time, error) {
	for m := time.January; m <= time.December; m++ {
		if !strings.HasPrefix(strings.ToLower(m.String()), monthName) {
			continue
		}
		date, err := calendarDay(atoi(y), int(m), atoi(d))
		if !strings.HasPrefix(strings.ToLower(date.Weekday().String()), dayName) {
			err = cmp.Or(err, fmt.Errorf("names the wrong day of the week: that date is a %s", date.Weekday()))
		}
		return date, err
	}
	return time.Time{}, errNoDate
}

func calendarDay(y, m, d int) (time.Time, error) {
	date := time.Date(y, time.Month(m), d, 0, 0, 0, 0, time.UTC)
	if int(date.Month()) != m || date.Day() != d {
		return date, errors.New("names a day that the calendar does not have")
	}
	return date, nil
}

// atoi reads the few digits that a pattern has matched.
func atoi(digits string) int {
	n, _ := strconv.Atoi(digits)
	return n
}
