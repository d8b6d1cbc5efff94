package api

import (
	"math/rand/v2"
	"slices"
	"testing"
)

func TestSortForPeople(t *testing.T) {
	want := []string{
		".hidden", "\xfe", "\xff", "0 z", "1 a", "02", "2", "10", "99999999999999999999998", "99999999999999999999999",
		"a/z", "a.txt", "a 2.txt", "A 10.txt", "Ärger", "b", "E\u0301cole", "ecole", "École", "Ef",
		"scan 0 b", "scan 1 a", "v1.2.3", "v1.10", "Zoo", "яблоко",
	}
	random := rand.New(rand.NewPCG(1, 2))
	for range 20 {
		got := slices.Clone(want)
		random.Shuffle(len(got), func(i, j int) { got[i], got[j] = got[j], got[i] })
		sortForPeople(got, func(name string) string { return name })
		if !slices.Equal(got, want) {
			t.Fatalf("got  %q\nwant %q", got, want)
		}
	}
}
