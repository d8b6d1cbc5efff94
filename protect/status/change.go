package status

import (
	"encoding/json"
	"fmt"

	"mopsfs/evidence"
	"mopsfs/info/text"
)

// An Action is what the restore of a tree does to a name.
type Action string

// The actions.
const (
	Add     Action = "add"     // something comes back under a name that is free
	Replace Action = "replace" // an earlier version takes the place of a later
	Remove  Action = "remove"  // it was not there then, and becomes an old version
	Move    Action = "move"    // a directory gets its old name back
	Reset   Action = "reset"   // only its mode, owner, times or extended attributes change
	Keep    Action = "keep"    // it was not there then, but stays, since no history has it
	Fail    Action = "fail"    // it cannot be made as it was
)

// A Change is one line of what a restore does.
type Change struct {
	Path   string
	Action Action
	Kind   evidence.Kind
	From   string // the path that a directory is moved from
	Reason string
}

// Line returns the change on one line.
func (c Change) Line() string {
	line := fmt.Sprintf("%-8s %s", c.Action, text.Line(c.Path))
	if c.Kind == evidence.KindDirectory {
		line += "/"
	}
	switch {
	case c.Reason != "":
		line += "  (" + text.Line(c.Reason) + ")"
	case c.From != "":
		line += "  (from " + text.Line(c.From) + ")"
	}
	return line
}

type jsonChange struct {
	jsonPath
	Action Action        `json:"action"`
	Kind   evidence.Kind `json:"kind,omitempty"`
	From   *jsonPath     `json:"from,omitempty"`
	Reason string        `json:"reason,omitempty"`
}

// MarshalJSON implements json.Marshaler.
func (c Change) MarshalJSON() ([]byte, error) {
	j := jsonChange{newJSONPath(c.Path), c.Action, c.Kind, nil, c.Reason}
	if c.From != "" {
		j.From = new(newJSONPath(c.From))
	}
	return json.Marshal(j)
}

// UnmarshalJSON implements json.Unmarshaler.
func (c *Change) UnmarshalJSON(b []byte) error {
	var j jsonChange
	err := json.Unmarshal(b, &j)
	*c = Change{Path: j.path(), Action: j.Action, Kind: j.Kind, Reason: j.Reason}
	if j.From != nil {
		c.From = j.From.path()
	}
	return err
}
