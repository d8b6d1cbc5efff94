package api

import (
	"cmp"
	"errors"

	"mopsfs/info/typed"
	"mopsfs/protect"
)

func (c *call) repair() (out Outcome, err error) {
	out.Notes, err = c.Store.Repair(c.ctx, func(path string) { out.Repaired = append(out.Repaired, path) })
	return out, err
}

// parsePeriod takes a period as people type it.
func parsePeriod(text string) (protect.Period, error) {
	span, err := typed.Period(text)
	if err != nil {
		return protect.Period{}, err
	}
	return protect.ParsePeriod(span.String())
}

func (c *call) retain() (Outcome, error) {
	period, err := parsePeriod(c.Period)
	if err != nil {
		return Outcome{}, err
	}
	ctx, cancel := c.bounded()
	defer cancel()
	return Outcome{}, c.name.Retain(ctx, period, c.syncOptions())
}

func (c *call) hold() (Outcome, error) {
	switch {
	case c.Hold == nil:
		return Outcome{}, errors.New(`the option "hold" is missing`)
	case c.Hold.Release:
		return Outcome{}, c.name.Release(c.ctx, c.syncOptions())
	}
	ctx, cancel := c.bounded()
	defer cancel()
	return Outcome{}, c.name.Hold(ctx, c.Hold.Reason, c.syncOptions())
}

func (c *call) thin() (out Outcome, err error) {
	if c.Thin == nil || c.Thin.Keep < 0 {
		return out, errors.New(`the option "thin" is missing, or its "keep" is negative`)
	}
	rule := protect.Thinning{Keep: c.Thin.Keep}
	if rule.After, err = parsePeriod(cmp.Or(c.Thin.After, "0d")); err == nil {
		out.Versions, err = c.name.Thin(c.ctx, rule, c.syncOptions())
	}
	return out, err
}

func (c *call) purge() (_ Outcome, err error) {
	var e protect.Erasure
	if c.Erase {
		e, err = c.name.Purge(c.ctx, c.syncOptions())
	} else {
		e, err = c.name.Erasure(c.ctx)
	}
	return Outcome{Names: e.Names, Versions: e.Versions, Bytes: e.Bytes, Former: e.Former, Others: e.Others, Copies: e.Copies}, err
}
