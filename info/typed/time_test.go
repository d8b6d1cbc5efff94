package typed_test

import (
	"strings"
	"testing"
	"time"
	_ "time/tzdata"

	"mopsfs/info/typed"
)

func TestTime(t *testing.T) {
	berlin, err := time.LoadLocation("Europe/Berlin")
	if err != nil {
		t.Fatal(err)
	}
	now := time.Date(2031, time.March, 31, 10, 15, 0, 0, berlin) // a Monday; the clocks went forward the day before
	for text, want := range map[string]string{
		"2031-01-05T14:30:00Z":            "2031-01-05T14:30:00Z",
		"2031-01-05t14:30:00.25z":         "2031-01-05T14:30:00.25Z",
		"2031-01-05T14:30:00-03:30":       "2031-01-05T18:00:00Z",
		"2031-01-05 14:30:00,5+01:00":     "2031-01-05T13:30:00.5Z",
		"2031-01-05 14:30:00 +0200":       "2031-01-05T12:30:00Z",
		"2031-01-05 14:30 UTC":            "2031-01-05T14:30:00Z",
		"2031-01-05 14:30 GMT":            "2031-01-05T14:30:00Z",
		"2031-01-05":                      "2031-01-04T23:00:00Z",
		"2031/1/5 2:30pm":                 "2031-01-05T13:30:00Z",
		"2030-07-05_14:30":                "2030-07-05T12:30:00Z",
		"2030-10-27T02:30:00+01:00":       "2030-10-27T01:30:00Z",
		"@1900000000":                     "2030-03-17T17:46:40Z",
		"5 January 2031":                  "2031-01-04T23:00:00Z",
		"Jan 5th, 2031 at 2:30 PM":        "2031-01-05T13:30:00Z",
		"Sun, 05 Jan 2031 14:30:00 +0000": "2031-01-05T14:30:00Z",
		"05-SEPT-2030":                    "2030-09-04T22:00:00Z",
		"25/01/2031 14:30":                "2031-01-25T13:30:00Z",
		"1/25/2031, 2:30 pm":              "2031-01-25T13:30:00Z",
		"25.1.2031":                       "2031-01-24T23:00:00Z",
		"01/01/2031":                      "2030-12-31T23:00:00Z",
		"2031.01.05":                      "2031-01-04T23:00:00Z",
		"20310105":                        "2031-01-04T23:00:00Z",
		"1.5 hours ago":                   "2031-03-31T06:45:00Z",
		"two weeks ago":                   "2031-03-17T09:15:00Z",
		"now":                             "2031-03-31T08:15:00Z",
		" Yesterday ":                     "2031-03-30T08:15:00Z",
		"yesterday at 1:30":               "2031-03-30T00:30:00Z",
		"yesterday-noon":                  "2031-03-30T10:00:00Z",
		"09:00":                           "2031-03-31T07:00:00Z",
		"today 9am":                       "2031-03-31T07:00:00Z",
		"friday 5 pm":                     "2031-03-28T16:00:00Z",
		"last monday":                     "2031-03-23T23:00:00Z",
		"2 hours ago":                     "2031-03-31T06:15:00Z",
		"2-hours-ago":                     "2031-03-31T06:15:00Z",
		"an hour ago":                     "2031-03-31T07:15:00Z",
		"1h30min ago":                     "2031-03-31T06:45:00Z",
		"2 days and 5 seconds ago":        "2031-03-29T09:14:55Z",
		"last week":                       "2031-03-24T09:15:00Z",
		"1 month ago":                     "2031-02-28T09:15:00Z",
	} {
		got, err := typed.Time(text, now)
		if err != nil || got.UTC().Format(time.RFC3339Nano) != want {
			t.Errorf("%q is %v (%v), want %s", text, got.UTC(), err, want)
		}
	}
	for text, cause := range map[string]string{
		"2030-10-27 02:30":     "2030-10-27T02:30:00+02:00 or 2030-10-27T02:30:00+01:00",
		"2031-03-30 02:30":     "skipped",
		"01/02/2031":           "day or the month",
		"1.2.2031 10:00":       "day or the month",
		"2031-01-05 14:30 CST": "abbreviations",
		"5m ago":               `"minutes" or "months"`,
		"today":                "time of day",
		"2031-02-30":           "calendar",
		"2031-01-05 25:00":     "no clock",
		"2031-01-05 14:30+99":  "no zone",
		"1.5 days ago":         "fraction",
		"03/04/2026":           "2026-04-03 (3 April) or 2026-03-04 (4 March)",
		"25/03/26":             "year is not in full",
		"31/31/2026":           "calendar",
		"Tue, 5 Jan 2031":      "is a Sunday",
		"5 Foo 2031":           "not understood",
		"1,500 days ago":       "thousands",
		"-2 hours ago":         "not understood",
		"9999999999 hours ago": "too long ago",
		"2 hours":              "not understood",
		"someday":              "not understood",
		"tomorrow":             "not understood",
		"2031":                 "not understood",
		"-":                    "not understood",
		"-ago":                 "not understood",
		"":                     "not understood",
	} {
		got, err := typed.Time(text, now)
		if err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("%q is %v (%v), want a refusal with %q", text, got, err, cause)
		}
	}
}
