package homes

import (
	"encoding/json"
	"os"
	"path/filepath"
)

// A Memory is a file in which a home remembers a store, as docs/store-format.md describes it.
type Memory struct {
	File  string
	Store string // the path at which it was last used
}

// Memories returns those of the home in dir that can be read.
func Memories(dir string) (all []Memory) {
	dir = filepath.Join(dir, "stores")
	entries, _ := os.ReadDir(dir) // a new home has none
	for _, e := range entries {
		if filepath.Ext(e.Name()) != ".json" {
			continue
		}
		file := filepath.Join(dir, e.Name())
		var memory struct{ Path []byte }
		b, _ := os.ReadFile(file)
		if json.Unmarshal(b, &memory) == nil && len(memory.Path) > 0 {
			all = append(all, Memory{file, string(memory.Path)})
		}
	}
	return all
}
