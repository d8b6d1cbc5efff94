package lists

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"path"
	"slices"
	"sync"
	"time"

	"mopsfs/evidence/trustlist"
)

const (
	timeout     = time.Minute // for one list
	concurrency = 8
)

// A File is a list that was read, or why it could not be.
type File struct {
	Source string // its name or address
	List   *trustlist.List
	Err    error
}

// A Fetcher downloads lists. It changes nothing: see [Held.Take].
type Fetcher struct {
	Client *http.Client
	Parse  func([]byte) (*trustlist.List, error)
	Given  []trustlist.Signer // as for [Held.Take]
}

// Fetch returns the pivots that lead on from held, the list of lists at address,
// and the lists that this points to. It fails, and asks no other host, unless
// that list of lists would be taken.
func (f Fetcher) Fetch(ctx context.Context, held *Held, address string) ([]File, error) {
	top := f.get(ctx, address)
	if top.Err != nil {
		return nil, fmt.Errorf("%s: %w", address, top.Err)
	}
	files, err := f.leadTo(ctx, held, top, top.List.Pivots)
	if errors.Is(err, ErrSigner) && len(top.List.EarlierPivots) > 0 { // the first signers may be those of an earlier notice
		files, err = f.leadTo(ctx, held, top, slices.Concat(top.List.EarlierPivots, top.List.Pivots))
	}
	if err != nil {
		return nil, fmt.Errorf("%s: %w", address, err)
	}
	pointers := slices.DeleteFunc(slices.Clone(top.List.Pointers), func(p trustlist.Pointer) bool { return p.Territory == trustlist.EU })
	var addresses []string
	for _, p := range pointers {
		addresses = append(addresses, p.Location)
	}
	for i, file := range f.getAll(ctx, addresses) {
		if file.Err == nil && file.List.Territory != pointers[i].Territory {
			file = File{Source: file.Source, Err: fmt.Errorf("it is the list of %s, and should be that of %s", file.List.Territory, pointers[i].Territory)}
		}
		files = append(files, file)
	}
	return files, ctx.Err()
}

// leadTo returns those of the pivots that held would take, and top, if it would
// then take that. A pivot that fails matters only if top cannot do without it.
func (f Fetcher) leadTo(ctx context.Context, held *Held, top File, pivots []string) (files []File, err error) {
	if top.List.Territory != trustlist.EU {
		return nil, fmt.Errorf("it is the list of %s, and not the list of lists", top.List.Territory)
	}
	var addresses []string
	for _, pivot := range pivots {
		if !held.passed(pivot) {
			addresses = append(addresses, beside(top.Source, pivot))
		}
	}
	held = held.Clone()
	var failed error
	for _, pivot := range f.getAll(ctx, addresses) {
		if pivot.Err == nil && (pivot.List.Territory != trustlist.EU || pivot.List.Sequence > top.List.Sequence) {
			pivot.Err = errors.New("it is not an earlier edition of the list of lists")
		}
		if pivot.Err == nil {
			_, pivot.Err = held.Take(pivot.List, f.Given)
		}
		if pivot.Err == nil {
			files = append(files, pivot)
		} else if failed == nil && !errors.Is(pivot.Err, ErrOlder) {
			failed = fmt.Errorf("the pivot %s: %w", pivot.Source, pivot.Err)
		}
	}
	_, err = held.Take(top.List, f.Given)
	if errors.Is(err, ErrSigner) && failed != nil {
		err = fmt.Errorf("%w; %w", err, failed)
	}
	return append(files, top), err
}

// passed reports whether the list of lists is from that pivot or later.
func (h *Held) passed(pivot string) bool {
	top, ok := h.Lists[trustlist.EU]
	return ok && (slices.Contains(top.Pivots, pivot) || slices.Contains(top.EarlierPivots, pivot))
}

// beside returns where to ask for a pivot. Its address comes from a list whose signer
// is not known yet, so it is sought only on the host that the user chose: a mirror
// has it next to the list of lists.
func beside(address, pivot string) string {
	base, baseErr := url.Parse(address)
	named, err := url.Parse(pivot)
	switch {
	case baseErr != nil || err != nil:
		return ""
	case named.Scheme == base.Scheme && named.Host == base.Host:
		return pivot
	}
	return base.ResolveReference(&url.URL{Path: path.Base(named.Path)}).String()
}

func (f Fetcher) getAll(ctx context.Context, addresses []string) []File {
	files, slots := make([]File, len(addresses)), make(chan struct{}, concurrency)
	var running sync.WaitGroup
	for i, address := range addresses {
		slots <- struct{}{}
		running.Go(func() {
			files[i] = f.get(ctx, address)
			<-slots
		})
	}
	running.Wait()
	return files
}

func (f Fetcher) get(ctx context.Context, address string) File {
	b, err := f.download(ctx, address)
	if err != nil {
		return File{Source: address, Err: err}
	}
	list, err := f.Parse(b)
	return File{address, list, err}
}

func (f Fetcher) download(ctx context.Context, address string) ([]byte, error) {
	ctx, cancel := context.WithTimeoutCause(ctx, timeout, fmt.Errorf("the server took more than %v", timeout))
	defer cancel()
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, address, nil)
	if err != nil || request.URL.Scheme != "http" && request.URL.Scheme != "https" {
		return nil, errors.New("it is not an HTTP or HTTPS address")
	}
	response, err := f.Client.Do(request)
	if wrapped, ok := errors.AsType[*url.Error](err); ok {
		return nil, wrapped.Err // without the address, which the caller gives
	} else if err != nil {
		return nil, err
	}
	defer func() { _ = response.Body.Close() }()
	if response.StatusCode != http.StatusOK {
		return nil, fmt.Errorf("HTTP status %d", response.StatusCode)
	}
	return io.ReadAll(io.LimitReader(response.Body, trustlist.MaxSize+1)) // Parse names the cap
}
