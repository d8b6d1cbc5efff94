package api

// independent takes up a choice of authority, has it date what is new, and gathers
// revocation data. Without an authority that is an error only with Force.
func (c *call) independent() (out Outcome, err error) {
	ctx, cancel := c.bounded()
	defer cancel()
	outside := c.Store.Outside()
	if c.Authority != "" {
		if err := outside.Choose(ctx, c.Authority); err != nil {
			return out, err
		}
	}
	if c.Force || outside.Authority() != "" {
		out.Renewed, err = outside.Date(ctx, c.syncOptions())
	}
	if gatherErr := outside.Gather(ctx); gatherErr != nil && err == nil {
		out.Notes = []string{"exports will lack some revocation data: " + gatherErr.Error()}
	}
	return out, err
}
