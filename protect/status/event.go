package status

import (
	"encoding/json"
	"fmt"
	"time"

	"mopsfs/evidence"
	"mopsfs/info/text"
)

// An Event is one line of a history.
type Event struct {
	Path    string
	Time    time.Time // of its attestation
	Op      evidence.Op
	Kind    evidence.Kind
	Cause   evidence.Cause
	Detail  string
	Version int // of the name, from 1; zero if the event made none
	// User is who made it, by name or else by number, if that is known. Several who
	// changed a name before it had settled are joined by commas.
	User string
}

// Line returns the event on one line.
func (e Event) Line() string {
	version := "-"
	if e.Version > 0 {
		version = fmt.Sprintf("v%d", e.Version)
	}
	path := e.Path
	if e.Kind == evidence.KindDirectory {
		path += "/"
	}
	how := string(e.Cause)
	switch {
	case e.Cause == evidence.Found:
		how = origins[e.Cause]
	case e.Cause == evidence.Renamed && e.Detail != "" && e.Op == evidence.Removed:
		how += " to " + e.Detail
	case e.Cause == evidence.Renamed && e.Detail != "":
		how += " from " + e.Detail
	case e.Detail != "":
		how += ": " + e.Detail
	}
	line := fmt.Sprintf("%-20s  %-8s  %-3s  %s  (%s)", timeText(e.Time), text.Line(string(e.Op)), version, text.Line(path), text.Line(how))
	if e.User != "" {
		line += "  by " + text.Line(e.User)
	}
	return line
}

type jsonEvent struct {
	jsonPath
	Time    jsonTime       `json:"time"`
	Op      evidence.Op    `json:"op"`
	Kind    evidence.Kind  `json:"kind,omitempty"`
	Cause   evidence.Cause `json:"cause"`
	Detail  string         `json:"detail,omitempty"`
	Version int            `json:"version,omitempty"`
	User    string         `json:"user,omitempty"`
}

// MarshalJSON implements json.Marshaler.
func (e Event) MarshalJSON() ([]byte, error) {
	return json.Marshal(jsonEvent{newJSONPath(e.Path), jsonTime{e.Time}, e.Op, e.Kind, e.Cause, e.Detail, e.Version, e.User})
}

// UnmarshalJSON implements json.Unmarshaler.
func (e *Event) UnmarshalJSON(b []byte) error {
	var j jsonEvent
	err := json.Unmarshal(b, &j)
	*e = Event{j.path(), j.Time.Time, j.Op, j.Kind, j.Cause, j.Detail, j.Version, j.User}
	return err
}
