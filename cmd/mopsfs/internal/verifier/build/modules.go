package main

import (
	"fmt"
	"path"
	"regexp"
	"slices"
	"strings"
)

// These are the only forms of import and export that the pages use.
var (
	importLine = regexp.MustCompile(`(?m)^import (\{[\w\s,]+\}) from '([\w./-]+)';$`)
	exportLine = regexp.MustCompile(`(?m)^export ((?:const|function|async function) (\w+))`)
	otherLine  = regexp.MustCompile(`(?m)^(import|export)\b.*`)
)

// joinModules returns a module and all that it imports as one script, since a page
// that is a single file has nowhere to import from. Each keeps a scope of its own.
func joinModules(main string) (string, error) {
	var j joiner
	err := j.add(main, nil)
	return "\nconst modules = {};\n" + j.script.String(), err
}

type joiner struct {
	script strings.Builder
	added  []string
}

func (j *joiner) add(file string, importers []string) error {
	if slices.Contains(importers, file) {
		return fmt.Errorf("%s imports itself, through %s", file, importers[len(importers)-1])
	} else if slices.Contains(j.added, file) {
		return nil
	}
	text, err := readText(file)
	if err != nil {
		return err
	}
	for _, found := range importLine.FindAllStringSubmatch(text, -1) {
		imported := path.Join(path.Dir(file), found[2])
		if err := j.add(imported, append(importers, file)); err != nil {
			return err
		}
		text = strings.Replace(text, found[0], fmt.Sprintf("const %s = modules['%s'];", found[1], imported), 1)
	}
	var exported []string
	for _, found := range exportLine.FindAllStringSubmatch(text, -1) {
		exported = append(exported, found[2])
	}
	text = exportLine.ReplaceAllString(text, "$1")
	if line := otherLine.FindString(text); line != "" {
		return fmt.Errorf("%s: %q is in a form that cannot be joined", file, line)
	}
	j.added = append(j.added, file)
	fmt.Fprintf(&j.script, "\nmodules['%s'] = (() => {\n%sreturn { %s };\n})();\n", file, text, strings.Join(exported, ", "))
	return nil
}
