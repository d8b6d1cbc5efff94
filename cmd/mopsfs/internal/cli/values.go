package cli

import (
	"time"

	"github.com/spf13/pflag"

	"mopsfs/info/typed"
)

// A durationValue is a flag's length of time, as people type it.
type durationValue time.Duration

func durationVar(f *pflag.FlagSet, d *time.Duration, name string, standard time.Duration, usage string) {
	*d = standard
	f.Var((*durationValue)(d), name, usage)
}

func (v *durationValue) Set(text string) error {
	d, err := typed.Duration(text)
	*v = durationValue(d)
	return err
}

func (v *durationValue) String() string {
	if *v == 0 {
		return "0" // which help leaves out
	}
	return time.Duration(*v).String()
}

func (*durationValue) Type() string { return "duration" }

// parseInstant reads a time for the home. Unlike a time to restore to, a date by
// itself stands for its midnight in UTC.
func parseInstant(value string, now time.Time) (time.Time, error) {
	t, err := typed.Date(value)
	if err != nil {
		t, err = typed.Time(value, now.Local())
	}
	return t.UTC(), err
}
