package api

import "errors"

func (c *call) rename() (Outcome, error) {
	if len(c.To) == 0 {
		return Outcome{}, errors.New(`"to" must give the new path`)
	}
	to, err := c.destination()
	if err != nil {
		return Outcome{}, err
	}
	if err := c.name.Rename(c.ctx, to); err != nil {
		return Outcome{}, err
	}
	to.Hurry(c.ctx)
	c.name.Hurry(c.ctx)
	return Outcome{Names: 1}, nil
}

func (c *call) remove() (Outcome, error) {
	removed, err := c.name.Remove(c.ctx, c.Force)
	if removed > 0 {
		c.name.Hurry(c.ctx)
	}
	return Outcome{Names: removed}, err
}
