package api

import (
	"context"
	"io"
	"net/http"
	"sync"
)

// direct is the transport to a handler in the same process.
type direct struct{ handler http.Handler }

func (d direct) RoundTrip(request *http.Request) (*http.Response, error) {
	ctx, cancel := context.WithCancel(request.Context())
	r, w := io.Pipe()
	reply := &directReply{body: w, header: http.Header{}, started: make(chan int, 1)}
	done := make(chan struct{})
	go func() {
		defer close(done)
		defer func() {
			// As with a server, a handler such as a proxy may cut its answer short this way.
			if cause := recover(); cause != nil && cause != any(http.ErrAbortHandler) {
				panic(cause)
			}
			reply.WriteHeader(http.StatusOK)
			_ = w.Close()
		}()
		d.handler.ServeHTTP(reply, request.WithContext(ctx))
	}()
	code := <-reply.started
	return &http.Response{StatusCode: code, Status: http.StatusText(code), Header: reply.header, Body: directBody{r, cancel, done}}, nil
}

type directReply struct {
	body    io.Writer
	header  http.Header
	once    sync.Once
	started chan int
}

func (r *directReply) Header() http.Header  { return r.header }
func (r *directReply) WriteHeader(code int) { r.once.Do(func() { r.started <- code }) }

func (r *directReply) Write(p []byte) (int, error) {
	r.WriteHeader(http.StatusOK)
	return r.body.Write(p)
}

type directBody struct {
	*io.PipeReader
	cancel func()
	done   chan struct{}
}

func (b directBody) Close() error {
	b.cancel()
	err := b.PipeReader.Close()
	<-b.done
	return err
}
