package notify

import (
	"cmp"
	"fmt"
	"strings"

	"mopsfs/info/text"
	"mopsfs/protect"
)

// A message is a notification in plain text. Only its body has anything of the user's.
type message struct {
	title, body string
	urgent      bool // it stays until it is dismissed
}

var titles = map[protect.AlertKind]string{
	protect.AlertTampered:       "Something in your archive was changed or lost",
	protect.AlertProofUnused:    "A proof that you copied in could not be used",
	protect.AlertRenewalFailed:  "Your proofs could not be renewed",
	protect.AlertMassChange:     "Many files were just overwritten or deleted",
	protect.AlertAttesterDown:   "New files are not getting their timestamps",
	protect.AlertBatchFailed:    "New files are not being protected",
	protect.AlertDiskNearlyFull: "The disk of your archive is nearly full",
	protect.AlertReplicaBehind:  "The second copy of your archive is not up to date",
	protect.AlertReplicaDamaged: "The second copy of your archive was damaged",
	protect.AlertBackupDue:      "Your keys need a backup",
	protect.AlertExpiring:       "A certificate is about to run out",
}

func compose(archive string, kind protect.AlertKind, g group) message {
	lines := []string{"In " + shorten(archive) + ":"}
	for _, a := range g.first {
		line := shorten(a.Reason)
		if a.Path != "." {
			line = shorten(a.Path) + ": " + line
		}
		lines = append(lines, line)
	}
	if more := g.count - len(g.first); more > 0 {
		lines = append(lines, fmt.Sprintf("and %d more", more))
	}
	if kind != protect.AlertMassChange && kind != protect.AlertProofUnused { // of which doctor says nothing
		lines = append(lines, `To see what to do, open mopsfs from the menu, or run "mopsfs doctor" on the folder.`)
	}
	return message{
		title: cmp.Or(titles[kind], "Your archive needs attention"), body: strings.Join(lines, "\n"),
		urgent: kind == protect.AlertTampered,
	}
}

// shorten makes s one line of valid text, and cuts the middle out of a long one.
func shorten(s string) string {
	const half = 120
	runes := []rune(text.Line(s))
	if len(runes) <= 2*half {
		return string(runes)
	}
	return string(runes[:half]) + "…" + string(runes[len(runes)-half:])
}
