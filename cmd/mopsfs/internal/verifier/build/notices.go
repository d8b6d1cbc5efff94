package main

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"text/template"
)

var licenceFile = regexp.MustCompile(`(?i)^(licen[cs]e|copying|notice)(\.(txt|md))?$`)

// addNotices gives the page the licences of Go and of the modules in the program,
// since it is published without the package that has them too.
func (p *parts) addNotices() error {
	root, err := goTool("env", "GOROOT")
	if err != nil {
		return err
	}
	list, err := goTool("list", "-deps", "-f", "{{with .Module}}{{if not .Main}}{{.Path}} {{.Dir}}\n{{end}}{{end}}", program)
	if err != nil {
		return err
	}
	var notices strings.Builder
	for _, line := range slices.Compact(slices.Sorted(strings.SplitSeq("Go "+root+"\n"+list, "\n"))) {
		name, dir, found := strings.Cut(line, " ")
		if !found {
			continue
		}
		entries, err := os.ReadDir(dir)
		if err != nil {
			return err
		}
		fmt.Fprintf(&notices, "== %s ==\n\n", name)
		for _, entry := range entries {
			if !licenceFile.MatchString(entry.Name()) {
				continue
			}
			text, err := os.ReadFile(filepath.Join(dir, entry.Name()))
			if err != nil {
				return err
			}
			fmt.Fprintf(&notices, "%s\n", text)
		}
	}
	p.Notices = template.HTMLEscapeString(notices.String())
	return nil
}
