package typed_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"mopsfs/info/typed"
)

// check holds a parser to what it must make of some texts, and to the causes for
// which it must refuse others.
func check[T any](t *testing.T, parse func(string) (T, error), taken, refused map[string]string) {
	t.Helper()
	for text, want := range taken {
		got, err := parse(text)
		if err != nil || fmt.Sprint(got) != want {
			t.Errorf("%q is %v (%v), want %s", text, got, err, want)
		}
	}
	for text, cause := range refused {
		got, err := parse(text)
		if err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("%q is %v (%v), want a refusal with %q", text, got, err, cause)
		}
	}
}

func TestPeriod(t *testing.T) {
	check(t, typed.Period, map[string]string{
		"90d": "90d", "30m": "30m", "12m": "12m", "10y": "10y", "+5d": "5d", "010y": "10y", "0d": "0d", "0": "0d", "1000y": "1000y",
		"10 years": "10y", " 10\u00a0Years ": "10y", "10Y": "10y", "10 yrs.": "10y", "ten years": "10y", "a year": "1y", "7-year": "7y",
		"2 weeks": "14d", "1 year and 6 months": "18m", "1y6m": "18m", "1.5y": "18m", "1,5 years": "18m", "P1Y6M": "18m", "3 650 days": "3650d",
	}, map[string]string{
		"10": "no unit", "": "not understood", "forever": "not understood", "-1d": "not understood", "1y 2y": "not understood",
		"30 min": "shorter than a day", "1h30m": "shorter than a day", "PT30M": "not understood", "1 year 5 days": "mixes",
		"1.5 months": "whole number", "1,000 days": "write 1000 or 1", "1001y": "1000 years", "1 2 days": "not one number",
	})
	span, _ := typed.Period("30m")
	end := span.After(time.Date(2030, 3, 1, 0, 0, 0, 0, time.UTC)).Format(time.DateOnly)
	if span.Words() != "30 months" || end != "2032-09-01" {
		t.Errorf("30m is %s, until %s", span.Words(), end)
	}
}

func TestDuration(t *testing.T) {
	check(t, typed.Duration, map[string]string{
		"30m": "30m0s", "1.500s": "1.5s", "0": "0s", "-1s": "-1s", "90 seconds": "1m30s", "1 hour 30 min": "1h30m0s", "1H30M": "1h30m0s",
		"7d": "168h0m0s", "1,5 h": "1h30m0s", "a month": "720h0m0s", "2 weeks": "336h0m0s", "500 ms": "500ms",
	}, map[string]string{
		"30": "no unit", "1M": `"minutes" or "months"`, "1y6m": `"minutes" or "months"`, "soon": "not understood", "300 years": "too long",
		"1,500s": "write 1500 or 1.5",
	})
}

func TestSize(t *testing.T) {
	check(t, typed.Size, map[string]string{
		"0": "0", "512": "512", "010K": "10240", "20G": "21474836480", "20g": "21474836480", "20 GiB": "21474836480", "20 GB": "20000000000",
		"20gb": "20000000000", "2 terabytes": "2000000000000", "1.5G": "1610612736", "1,5G": "1610612736", "0,125K": "128", ".5K": "512",
		"1,500,000": "1500000", "1.500.000 bytes": "1500000", "1\u202f500 kB": "1500000", "1,234.5 kB": "1234500", "1.234,5 kB": "1234500",
	}, map[string]string{
		"1,500G": "write 1500 or 1.5", "1.234G": "write 1234 or 1.2340", "1.5": "add a unit", "20 Gbit": "unknown unit", "-1G": "not understood",
		"": "not understood", "G": "not understood", "9000P": "too large", "1,50,0G": "not one number", "1e9": "not understood",
	})
}

func TestDate(t *testing.T) {
	const want = "2031-05-17 00:00:00 +0000 UTC"
	check(t, typed.Date, map[string]string{"2031-05-17": want, "17 May 2031": want, "\ufeff17.\u200e05.\u200e2031": want, "Saturday, May 17, 2031": want},
		map[string]string{"03/04/2026": "day or the month", "2031-05-17 14:30": "not understood"})
}

func FuzzTyped(f *testing.F) {
	for _, seed := range []string{"1 year and 6 months", "1,5G", "1.234,5 kB", "Sun, 05 Jan 2031 14:30:00 +0000", "1.5 hours ago", "last week"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		_, _ = typed.Time(text, time.Unix(1900000000, 0))
		_, _ = typed.Duration(text)
		if size, err := typed.Size(text); err == nil && size < 0 {
			t.Errorf("%q is %d bytes", text, size)
		}
		span, err := typed.Period(text)
		if err != nil {
			return
		}
		for _, form := range []string{span.String(), span.Words()} {
			if again, err := typed.Period(form); err != nil || again != span {
				t.Errorf("%q is %v, but %q is %v (%v)", text, span, form, again, err)
			}
		}
	})
}
