package api

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"strconv"

	"mopsfs/evidence/bundle"
)

// A Client calls one store's API.
type Client struct{ transport http.RoundTripper }

// Dial returns a client that makes its connections with dial.
func Dial(dial func(context.Context) (net.Conn, error)) *Client {
	return &Client{&http.Transport{
		DialContext:       func(ctx context.Context, _, _ string) (net.Conn, error) { return dial(ctx) },
		DisableKeepAlives: true,
	}}
}

// Direct returns a client of a handler in this process. Its calls return only
// once the handler has.
func Direct(h http.Handler) *Client { return &Client{direct{h}} }

// Call carries out an operation on a path in the store. It passes each, if that
// is not nil, the messages before the last. An *Error is the server's.
func (c *Client) Call(ctx context.Context, op Operation, path string, r Request, each func(Message) error) (Outcome, error) {
	body, err := json.Marshal(r)
	if err != nil {
		return Outcome{}, err
	}
	target := "http://mopsfs" + prefix + string(op) + "?path=" + url.QueryEscape(path)
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, target, bytes.NewReader(body))
	if err != nil {
		return Outcome{}, err
	}
	request.Header.Set("Content-Type", "application/json")
	response, err := c.transport.RoundTrip(request)
	if err != nil {
		return Outcome{}, fmt.Errorf("reaching the mount's process: %w", err)
	}
	defer func() { _ = response.Body.Close() }()
	if response.StatusCode != http.StatusOK {
		if refusal := refusalIn(response); refusal != nil {
			return Outcome{}, refusal
		}
		return Outcome{}, fmt.Errorf("the mount's process answered %q: it may be an older mopsfs, so mount again", response.Status)
	}
	for decoder := json.NewDecoder(response.Body); ; {
		var m Message
		switch err := decoder.Decode(&m); {
		case err != nil && ctx.Err() != nil:
			return Outcome{}, ctx.Err()
		case err != nil:
			return Outcome{}, fmt.Errorf("the mount's process stopped answering: %w", err)
		case m.Error != nil:
			return Outcome{}, m.Error
		case m.Done != nil:
			return *m.Done, nil
		case each != nil:
			if err := each(m); err != nil {
				return Outcome{}, err
			}
		}
	}
}

// refusalIn returns the error that Refuse has answered with, or nil.
func refusalIn(response *http.Response) *Error {
	var m Message
	_ = json.NewDecoder(response.Body).Decode(&m) // any other answer has none
	return m.Error
}

// ErrCutShort means that an export ended early: a document was not as attested,
// or could not be read.
var ErrCutShort = errors.New("a file is not as it was attested, or cannot be read")

// An ExportFormat is how the name of an export ends.
type ExportFormat string

// The formats.
const (
	AsBundle    ExportFormat = "mops.zip"
	AsContainer ExportFormat = "asice"
)

func (f ExportFormat) mediaType() string {
	if f == AsContainer {
		return bundle.ContainerType
	}
	return "application/zip"
}

// Export writes a bundle or container of paths in the store to what open returns for its size.
func (c *Client) Export(ctx context.Context, paths []string, format ExportFormat, users bool, open func(size int64) io.Writer) error {
	query := url.Values{"path": paths, "format": {string(format)}, "users": {strconv.FormatBool(users)}}
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, "http://mopsfs"+exportRoute+"?"+query.Encode(), nil)
	if err != nil {
		return err
	}
	response, err := c.transport.RoundTrip(request)
	if err != nil {
		return fmt.Errorf("reaching the mount's process: %w", err)
	}
	defer func() { _ = response.Body.Close() }()
	size, err := strconv.ParseInt(response.Header.Get("Content-Length"), 10, 64)
	if response.StatusCode != http.StatusOK || err != nil {
		if refusal := refusalIn(response); refusal != nil {
			return refusal
		}
		return fmt.Errorf("the mount's process answered %q", response.Status)
	}
	if response.Header.Get("Content-Type") != format.mediaType() {
		return errors.New("the mount's process is of an earlier release, which lacks this format: unmount, and mount again")
	}
	_, err = io.CopyN(open(size), response.Body, size)
	if ctx.Err() == nil && (errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF)) {
		return ErrCutShort
	}
	return err
}
