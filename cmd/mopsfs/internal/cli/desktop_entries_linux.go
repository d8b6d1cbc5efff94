package cli

import (
	"fmt"
	"os"
	"strings"

	"mopsfs/cmd/mopsfs/internal/emblems"
	"mopsfs/cmd/mopsfs/internal/shell"
)

// menuEntries are what the right-click menus gain.
var menuEntries = []struct {
	action      desktopAction
	label, icon string
}{
	{showAction, "Show protection", "security-high"},
	{exportAction, "Export with proof", "document-send"},
}

const bundleType = "application/x-mops-bundle"

// A desktopFile is one of ours below $XDG_DATA_HOME.
type desktopFile struct {
	path, content string
	mode          os.FileMode
}

func desktopFiles(program string) []desktopFile {
	files := []desktopFile{{"mime/packages/mopsfs.xml", `<?xml version="1.0" encoding="UTF-8"?>
<mime-info xmlns="http://www.freedesktop.org/standards/shared-mime-info">
  <mime-type type="` + bundleType + `">
    <comment>Documents with their proofs</comment>
    <sub-class-of type="application/zip"/>
    <glob pattern="*.mops.zip" weight="60"/>
  </mime-type>
</mime-info>
`, 0o644}, {"applications/mopsfs-verify.desktop", "[Desktop Entry]\nType=Application\nName=Verify with mopsfs\nIcon=security-high\n" +
		"NoDisplay=true\nMimeType=" + bundleType + ";\n" + execLine(program, verifyAction, "%f"), 0o644}}

	for path, content := range emblems.Files {
		files = append(files, desktopFile{path, content, 0o644})
	}

	dolphin := "[Desktop Entry]\nType=Service\nMimeType=all/all;\nX-KDE-ServiceTypes=KonqPopupMenu/Plugin\nX-KDE-Protocols=file\n" +
		fmt.Sprintf("Actions=%s;%s;\n", showAction, exportAction)
	for _, e := range menuEntries {
		dolphin += fmt.Sprintf("\n[Desktop Action %s]\nName=%s\nIcon=%s\n%s", e.action, e.label, e.icon, execLine(program, e.action, "%F"))
		script := fmt.Sprintf("#!/bin/sh\nexec %s desktop open %s -- \"${@:-.}\"\n", shell.Quote(program), e.action)
		files = append(files, desktopFile{"nautilus/scripts/" + e.label, script, 0o755})
	}
	return append(files, desktopFile{"kio/servicemenus/mopsfs.desktop", dolphin, 0o755}) // Dolphin wants it executable
}

// execLine quotes as the Desktop Entry Specification says: once for an argument,
// and once more for a value. A shell starts the program, because GLib looks for
// the first word before it has undone the doubling of a percent sign.
func execLine(program string, action desktopAction, files string) string {
	quoted := strings.NewReplacer(`\`, `\\\\`, `"`, `\\"`, "`", "\\\\`", `$`, `\\$`, `%`, `%%`).Replace
	return fmt.Sprintf("Exec=/bin/sh -c \"%s\" \"%s\" desktop open %s -- %s\n", quoted(`exec "$0" "$@"`), quoted(program), action, files)
}
