package cache

import (
	"errors"
	"testing"
)

func TestCache(t *testing.T) {
	cache, loads := Cache[int, int]{Limit: 10}, 0
	get := func(key, weight int, err error) {
		t.Helper()
		value, got := cache.Get(key, func() (int, int, error) {
			loads++
			return -key, weight, err
		})
		if value != -key || !errors.Is(got, err) {
			t.Errorf("key %d gave %d, %v", key, value, got)
		}
	}
	get(1, 6, errors.New("it cannot be loaded"))
	get(1, 6, nil)
	get(2, 4, nil)
	get(1, 6, nil) // kept
	get(3, 10, nil)
	get(3, 10, nil) // kept, at the cost of the others
	get(2, 4, nil)
	if loads != 5 {
		t.Errorf("%d loads, want 5", loads)
	}
}
