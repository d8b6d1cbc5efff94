//go:build linux

package test

import (
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"mopsfs/test/internal/rig"
)

var (
	fenced   = regexp.MustCompile("(?ms)^```.*?^```$")
	codeSpan = regexp.MustCompile("`[^`]+`")
)

// manualPages returns the text of the README and of each page under docs, by path.
func manualPages() map[string]string {
	pages := map[string]string{}
	for _, path := range append(rig.Must(filepath.Glob("../docs/*.md")), "../README.md") {
		pages[path] = string(rig.Must(os.ReadFile(path)))
	}
	return pages
}

// anchors returns the names that GitHub gives to a page's headings.
func anchors(page string) (names []string) {
	dropped := regexp.MustCompile(`[^\pL\pN _-]`)
	for _, heading := range regexp.MustCompile(`(?m)^#+ (.*)`).FindAllStringSubmatch(fenced.ReplaceAllString(page, ""), -1) {
		names = append(names, strings.ReplaceAll(dropped.ReplaceAllString(strings.ToLower(heading[1]), ""), " ", "-"))
	}
	return names
}

func TestManualLinks(t *testing.T) {
	t.Parallel()
	pages, link := manualPages(), regexp.MustCompile(`\]\(([^):#]*)(?:#([^)]*))?\)`)
	for path, page := range pages {
		prose := codeSpan.ReplaceAllString(fenced.ReplaceAllString(page, ""), "")
		for _, match := range link.FindAllStringSubmatch(prose, -1) {
			target, anchor := path, match[2]
			if match[1] != "" {
				target = filepath.Join(filepath.Dir(path), match[1])
			}
			if _, err := os.Stat(target); err != nil {
				t.Errorf("%s: %v", path, err)
			} else if anchor != "" && !slices.Contains(anchors(pages[target]), anchor) {
				t.Errorf("%s: %s has no heading #%s", path, target, anchor)
			}
		}
		if name := filepath.Base(path); name != "README.md" && !strings.Contains(pages["../docs/README.md"], "("+name+")") {
			t.Errorf("the index lacks %s", name)
		}
	}
}

// TestManualCommands holds each command and flag in the manual to the program's help.
func TestManualCommands(t *testing.T) {
	t.Parallel()
	r := rig.New(t)
	helps := map[string]string{}
	help := func(command string) string {
		if _, asked := helps[command]; !asked {
			helps[command] = r.Run(append(strings.Fields(command), "--help")...).Out
		}
		return helps[command]
	}
	listed := func(command string) (names []string) {
		_, list, _ := strings.Cut(help(command), "Usage:")
		for _, match := range regexp.MustCompile(`(?m)^  ([a-z]+) +[A-Z]`).FindAllStringSubmatch(list, -1) {
			names = append(names, match[1])
		}
		return slices.DeleteFunc(names, func(name string) bool { return name == "mopsfs" || name == "help" })
	}

	pages, flag := manualPages(), regexp.MustCompile(` (--[a-z][a-z-]*[a-z])\b`)
	for _, name := range listed("") {
		if !regexp.MustCompile("`" + name + "[ `]").MatchString(pages["../docs/commands.md"]) {
			t.Errorf("commands.md lacks %s", name)
		}
	}
	for path, page := range pages {
		lines := codeSpan.FindAllString(fenced.ReplaceAllString(page, ""), -1)
		for _, block := range fenced.FindAllString(page, -1) {
			lines = append(lines, regexp.MustCompile(`(?m)^mopsfs [^#|\n]*`).FindAllString(strings.ReplaceAll(block, "\\\n", ""), -1)...)
		}
		for _, line := range lines {
			rest, isCommand := strings.CutPrefix(strings.Trim(line, "`"), "mopsfs ")
			words, command := strings.Fields(rest), ""
			for len(words) > 0 && slices.Contains(listed(command), words[0]) {
				command, words = command+" "+words[0], words[1:]
			}
			if command == "" {
				// The formats have strings that start with the program's name.
				if isCommand && !strings.HasSuffix(path, "-format.md") && !slices.Contains([]string{"help", "COMMAND", "signer", "signed"}, words[0]) {
					t.Errorf("%s: there is no command %s", path, line)
				}
				continue
			}
			for _, match := range flag.FindAllStringSubmatch(rest, -1) {
				if !regexp.MustCompile(match[1] + `[ \[]`).MatchString(help(command)) {
					t.Errorf("%s: %s: there is no flag %s", path, line, match[1])
				}
			}
		}
	}
}
