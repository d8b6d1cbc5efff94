package typed

import (
	"errors"
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"time"
)

var (
	// afterDate is what may follow a date: a time of day, a zone, or both.
	afterDate = regexp.MustCompile(`^(?:(?:[t_]|,? (?:at )?)([\d:.,]+(?: ?[ap]m)?|noon))?(?: ?(z|utc|gmt|[+-]\d\d(?::?\d\d)?))?$`)
	// spoken is a day by its name, a time of day, or both.
	spoken    = regexp.MustCompile(`^(?:(today|yesterday|(?:last )?[a-z]{3,6}day) ?)?(?:at )?(\d\d?:[\d:]+(?: ?[ap]m)?|\d\d? ?[ap]m|noon)?$`)
	shortDate = regexp.MustCompile(`^\d\d?[-/.]\d\d?([-/.]|$)`)
	fraction  = regexp.MustCompile(`\d\.\d`)
	zoneName  = regexp.MustCompile(`\d ([a-z]{2,4}t)$`)
	separator = strings.NewReplacer("-", " ", "_", " ", ".", " ")
)

// Time reads an instant: RFC 3339; a [Date], which stands for its start, or one with
// a time of day; "yesterday", which is this time yesterday; "14:30", "yesterday
// 14:30" or "friday 5pm"; "2 hours ago". Without an offset it is in the zone of now.
func Time(text string, now time.Time) (time.Time, error) {
	t, err := parseTime(plain(text), now)
	if err != nil {
		return time.Time{}, fmt.Errorf("the time %q %w", text, err)
	}
	return t, nil
}

var errNoTime = errors.New(`is not understood: write it like 2031-05-17T14:30:00Z, 2031-05-17, "2031-05-17 14:30", "yesterday 14:30" or "2 hours ago"`)

func parseTime(text string, now time.Time) (time.Time, error) {
	date, rest, err := cutDate(text)
	if err != nil && !errors.Is(err, errNoDate) {
		return time.Time{}, err
	}
	if m := afterDate.FindStringSubmatch(rest); err == nil && m != nil {
		return parseWritten(date, m[1], m[2], now.Location())
	}
	if seconds, ok := strings.CutPrefix(text, "@"); ok {
		n, err := strconv.ParseUint(seconds, 10, 37)
		if err != nil {
			return time.Time{}, errNoTime
		}
		return time.Unix(int64(n), 0), nil
	}
	words := separator.Replace(text) // which spares a path its spaces
	day := spoken.FindStringSubmatch(words)
	switch {
	case err != nil && shortDate.MatchString(text) && !strings.HasSuffix(text, "ago"):
		return time.Time{}, errors.New("is ambiguous, as the day or the month may come first, and the year is not in full: write the date as YYYY-MM-DD")
	case zoneName.MatchString(text):
		return time.Time{}, errors.New("is ambiguous, as zones share their abbreviations: give an offset such as +01:00")
	case text == "" || strings.TrimSpace(words) != words:
		return time.Time{}, errNoTime
	case text == "now":
		return now, nil
	case day != nil:
		return parseSpoken(strings.TrimPrefix(day[1], "last "), day[2], now)
	case strings.HasPrefix(words, "last "):
		return parseAgo("1"+words[len("last"):], now)
	case strings.HasSuffix(words, " ago") && fraction.MatchString(text):
		return parseAgo(text[:len(text)-len(" ago")], now)
	case strings.HasSuffix(words, " ago"):
		return parseAgo(strings.TrimSuffix(words, " ago"), now)
	}
	return time.Time{}, errNoTime
}

func parseWritten(day time.Time, clock, zone string, local *time.Location) (time.Time, error) {
	switch zone {
	case "":
	case "z", "utc", "gmt":
		local = time.UTC
	default:
		offset, err := time.Parse("-0700", (strings.ReplaceAll(zone, ":", "") + "00")[:5])
		if err != nil {
			return day, errors.New("has an offset that no zone has")
		}
		_, seconds := offset.Zone()
		local = time.FixedZone("", seconds)
	}
	return onDay(day, clock, local)
}

func parseSpoken(name, clock string, now time.Time) (time.Time, error) {
	switch {
	case name == "today" && clock == "":
		return now, errors.New(`is ambiguous: add a time of day, as in "today 09:00"`)
	case name == "yesterday" && clock == "":
		return now.AddDate(0, 0, -1), nil
	}
	today := time.Date(now.Year(), now.Month(), now.Day(), 0, 0, 0, 0, time.UTC)
	for back := range 8 {
		day := today.AddDate(0, 0, -back)
		if name == "" || name == "today" || back == 1 && name == "yesterday" || back > 0 && strings.EqualFold(name, day.Weekday().String()) {
			return onDay(day, clock, now.Location())
		}
	}
	return now, errNoTime
}

// onDay returns the instant at which the clocks of a zone show a time on a day,
// or without one at which the day starts. The day is given as its start in UTC.
func onDay(day time.Time, clock string, zone *time.Location) (time.Time, error) {
	wall, err := withClock(day, clock)
	if err != nil {
		return wall, err
	}
	// If the zone's offset changes that day, the time may be shown twice, or never.
	var shown []time.Time
	var early time.Time
	for _, near := range []time.Duration{-24 * time.Hour, 24 * time.Hour} {
		_, offset := wall.Add(near).In(zone).Zone()
		t := wall.Add(-time.Duration(offset) * time.Second).In(zone)
		if _, actual := t.Zone(); actual == offset && !t.Equal(early) {
			shown = append(shown, t)
		}
		if early.IsZero() {
			early = t
		}
	}
	switch {
	case len(shown) == 0 && clock == "":
		return early, nil
	case len(shown) == 0:
		return wall, errors.New("was skipped when the clocks went forward")
	case len(shown) == 2 && clock != "":
		return wall, fmt.Errorf("is ambiguous, as the clocks went back: write %s or %s", shown[0].Format(time.RFC3339), shown[1].Format(time.RFC3339))
	}
	return shown[0], nil
}

func withClock(day time.Time, clock string) (time.Time, error) {
	switch clock {
	case "":
		return day, nil
	case "noon":
		return day.Add(12 * time.Hour), nil
	}
	for _, layout := range []string{"15:04:05", "15:04", "3:04:05pm", "3:04pm", "3pm"} {
		t, err := time.Parse(layout, strings.ReplaceAll(clock, " ", ""))
		if err == nil {
			return time.Date(day.Year(), day.Month(), day.Day(), t.Hour(), t.Minute(), t.Second(), t.Nanosecond(), time.UTC), nil
		}
	}
	return day, errors.New("has a time of day that no clock shows: write it as 14:30 or 14:30:05")
}

// parseAgo goes back from now by amounts such as "1 day 2 hours".
func parseAgo(text string, now time.Time) (time.Time, error) {
	amounts, err := parseAmounts(text)
	if errors.Is(err, errNoSpan) {
		return now, errNoTime
	}
	for _, a := range amounts {
		n, fits := floor(a.count)
		exact, short := floor(times(a.count, int64(a.unit)))
		switch {
		case a.unit == letterM:
			return now, errLetterM
		case !fits || n > 999_999 || a.unit < day && !short:
			return now, errors.New("is too long ago")
		case a.unit < day:
			now = now.Add(-time.Duration(exact))
		case !a.count.IsInt():
			return now, errors.New("has a fraction of a day, week, month or year, whose lengths vary: use a smaller unit")
		case a.unit == year:
			now = monthsBefore(now, 12*int(n))
		case a.unit == month:
			now = monthsBefore(now, int(n))
		default:
			now = now.AddDate(0, 0, -int(n)*int(a.unit/day))
		}
	}
	return now, err
}

// monthsBefore returns the same day of an earlier month, or the last of a shorter one.
func monthsBefore(t time.Time, months int) time.Time {
	earlier := t.AddDate(0, -months, 0)
	if earlier.Day() != t.Day() {
		return earlier.AddDate(0, 0, -earlier.Day())
	}
	return earlier
}
