package cli

import (
	"cmp"
	"encoding/xml"
	"errors"
	"fmt"
	"html"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"mopsfs/cmd/mopsfs/internal/shell"
)

const (
	thunarFile = "Thunar/uca.xml"
	thunarID   = "mopsfs-" // starts the unique-id of each action of ours
)

func thunarActions(program string) (actions string) {
	for _, e := range menuEntries {
		command := fmt.Sprintf("%s desktop open %s -- %%F", strings.ReplaceAll(shell.Quote(program), "%", "%%"), e.action)
		actions += fmt.Sprintf("<action>\n\t<icon>%s</icon>\n\t<name>%s</name>\n\t<unique-id>%s%s</unique-id>\n\t<command>%s</command>\n"+
			"\t<description></description>\n\t<patterns>*</patterns>\n"+
			"\t<directories/><audio-files/><image-files/><other-files/><text-files/><video-files/>\n</action>\n",
			e.icon, e.label, thunarID, e.action, html.EscapeString(command))
	}
	return actions
}

// setThunarActions makes actions the only ones of ours in Thunar's one file of
// them, and leaves the user's own as they are.
func setThunarActions(path, actions string) (changed bool, err error) {
	old, err := os.ReadFile(path)
	switch absent := errors.Is(err, fs.ErrNotExist); {
	case absent && actions == "":
		return false, nil
	case absent:
		old = systemThunarActions()
	case err != nil:
		return false, err
	}
	edited, err := spliceActions(string(old), actions)
	if err != nil {
		return false, fmt.Errorf("%s was left as it is: %w", path, err)
	} else if edited == string(old) {
		return false, nil
	}
	err = replaceFile(path, edited, 0o600)
	return err == nil, err
}

// systemThunarActions returns those that a file of the user's own would hide.
func systemThunarActions() []byte {
	for _, dir := range filepath.SplitList(cmp.Or(os.Getenv("XDG_CONFIG_DIRS"), "/etc/xdg")) {
		if b, err := os.ReadFile(filepath.Join(dir, thunarFile)); err == nil {
			return b
		}
	}
	return []byte(xml.Header + "<actions>\n</actions>\n")
}

func spliceActions(document, actions string) (string, error) {
	var out strings.Builder
	copied := 0
	for d := xml.NewDecoder(strings.NewReader(document)); ; {
		from := int(d.InputOffset())
		token, err := d.Token()
		if errors.Is(err, io.EOF) {
			return "", errors.New("it has no list of actions")
		} else if err != nil {
			return "", err
		}
		switch t := token.(type) {
		case xml.StartElement:
			if t.Name.Local == "actions" {
				continue
			}
			var action struct {
				ID string `xml:"unique-id"`
			}
			if err := d.DecodeElement(&action, &t); err != nil {
				return "", err
			}
			if strings.HasPrefix(action.ID, thunarID) {
				out.WriteString(document[copied:from])
				if copied = int(d.InputOffset()); strings.HasPrefix(document[copied:], "\n") {
					copied++
				}
			}
		case xml.EndElement:
			before := out.String() + document[copied:from]
			if open, empty := strings.CutSuffix(before, "/>"); empty && from == int(d.InputOffset()) {
				return open + ">\n" + actions + "</actions>" + document[from:], nil
			}
			return before + actions + document[from:], nil
		}
	}
}
