// Package cache keeps values that are costly to load, within a bound on memory.
package cache

import "sync"

// A Cache keeps values until their weights add up to its Limit, and then
// drops them at random. It is safe for concurrent use.
type Cache[K comparable, V any] struct {
	Limit int

	mu     sync.Mutex
	items  map[K]*cached[V]
	weight int
}

type cached[V any] struct {
	once   sync.Once
	value  V
	err    error
	weight int
}

// Get returns the value of k, loading it once however many ask at a time.
// Errors are not kept.
func (c *Cache[K, V]) Get(k K, load func() (value V, weight int, err error)) (V, error) {
	c.mu.Lock()
	item := c.items[k]
	if item == nil {
		if c.items == nil {
			c.items = map[K]*cached[V]{}
		}
		item = new(cached[V])
		c.items[k] = item
	}
	c.mu.Unlock()
	item.once.Do(func() {
		var weight int
		item.value, weight, item.err = load()
		c.mu.Lock()
		defer c.mu.Unlock()
		if c.items[k] != item {
			return
		}
		if item.err != nil {
			delete(c.items, k)
			return
		}
		item.weight, c.weight = weight, c.weight+weight
		for other, old := range c.items {
			if c.weight <= c.Limit {
				break
			}
			if old != item {
				c.weight -= old.weight
				delete(c.items, other)
			}
		}
	})
	return item.value, item.err
}

// Peek returns the value of k if it is loaded.
func (c *Cache[K, V]) Peek(k K) (value V, ok bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if item := c.items[k]; item != nil && item.weight > 0 {
		return item.value, true
	}
	return value, false
}

// Clear drops everything.
func (c *Cache[K, V]) Clear() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.items, c.weight = nil, 0
}
