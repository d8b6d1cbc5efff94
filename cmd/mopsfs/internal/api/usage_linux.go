package api

import (
	"cmp"
	"errors"
	"io/fs"

	"mopsfs/protect"
)

func (c *call) usage() (Outcome, error) {
	if c.unknown() {
		return Outcome{}, fs.ErrNotExist
	}
	var proposed *protect.Thinning
	if c.Thin != nil {
		after, err := parsePeriod(cmp.Or(c.Thin.After, "0d"))
		if err != nil {
			return Outcome{}, err
		} else if c.Thin.Keep < 0 {
			return Outcome{}, errors.New(`the "keep" of the option "thin" is negative`)
		}
		proposed = &protect.Thinning{Keep: c.Thin.Keep, After: after}
	}
	u, err := c.name.Usage(c.ctx, proposed)
	return Outcome{Usage: &u}, err
}
