package rules

import (
	"strings"
	"testing"
	"time"
)

func day(year int, month time.Month, d int) time.Time {
	return time.Date(year, month, d, 0, 0, 0, 0, time.UTC)
}

func period(t *testing.T, text string) Period {
	t.Helper()
	p, err := ParsePeriod(text)
	if err != nil {
		t.Fatal(err)
	}
	return p
}

func TestPeriodsFollowTheCalendar(t *testing.T) {
	for _, c := range []struct {
		text       string
		start, end time.Time
	}{
		{"0d", day(2030, 1, 1), day(2030, 1, 1)},
		{"90d", day(2030, 1, 1), day(2030, 4, 1)},
		{"90d", day(2032, 1, 1), day(2032, 3, 31)},
		{"18m", day(2030, 1, 15), day(2031, 7, 15)},
		{"10y", day(2032, 2, 29), day(2042, 3, 1)}, // late rather than early
		{"1000y", day(2030, 1, 1), day(3030, 1, 1)},
	} {
		p := period(t, c.text)
		if end := p.After(c.start); !end.Equal(c.end) || p.String() != c.text || p.IsZero() != c.start.Equal(c.end) {
			t.Errorf("%s from %v: %v ends at %v, want %v", c.text, c.start, p, end, c.end)
		}
	}
}

func TestBadPeriods(t *testing.T) {
	for _, text := range []string{"", "y", "10", "3w", "-1d", "1.5y", "1 y", "1001y", "12012m", "399999d", "9223372036854775807y"} {
		if p, err := ParsePeriod(text); err == nil || !strings.Contains(err.Error(), `"`+text+`"`) {
			t.Errorf("%q gave %v, %v", text, p, err)
		}
	}
}

func TestShorter(t *testing.T) {
	ascending := []string{"0d", "90d", "4m", "1y", "400d", "18m", "10y"}
	for i, a := range ascending {
		for j, b := range ascending {
			if got := period(t, a).Shorter(period(t, b)); got != (i < j) {
				t.Errorf("%s is shorter than %s: %v", a, b, got)
			}
		}
	}
}

func TestShorterFromAnyDay(t *testing.T) {
	for pair, want := range map[[2]string]bool{
		{"365d", "1y"}: true, {"1y", "365d"}: false, {"366d", "1y"}: false, {"1y", "366d"}: true,
		{"12m", "1y"}: false, {"1y", "12m"}: false, {"1m", "29d"}: true, {"31d", "1m"}: false,
		{"3652d", "10y"}: true, {"3653d", "10y"}: false, {"4y", "1461d"}: true, // 2100 is no leap year
	} {
		if got := period(t, pair[0]).Shorter(period(t, pair[1])); got != want {
			t.Errorf("%s is shorter than %s: %v", pair[0], pair[1], got)
		}
	}
}
