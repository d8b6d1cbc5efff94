package api

import "mopsfs/protect"

func (c *call) rules() (out Outcome, err error) {
	for _, r := range c.name.Rules() {
		rule := Rule{Path: []byte(r.Path), Held: r.Held, Reason: r.Reason, Pending: r.Pending}
		if r.Retain != (protect.Period{}) {
			rule.Retain = r.Retain.String()
		}
		if r.Thin != nil {
			rule.Thin = &Thinning{Keep: r.Thin.Keep, After: r.Thin.After.String()}
		}
		out.Rules = append(out.Rules, rule)
	}
	out.Authority = c.Store.Outside().Authority()
	return out, nil
}
