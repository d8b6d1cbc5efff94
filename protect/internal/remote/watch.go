package remote

import (
	"context"
	"time"
)

// A watch is a deadline that moves on whenever the work does.
type watch struct {
	ctx      context.Context // ends with the cause ErrStalled when the time is up
	cancel   context.CancelCauseFunc
	timer    *time.Timer
	patience time.Duration
}

// newWatch returns a watch that is running. The caller must end it.
func newWatch(ctx context.Context, patience time.Duration) *watch {
	w := &watch{patience: patience}
	w.ctx, w.cancel = context.WithCancelCause(ctx)
	w.timer = time.AfterFunc(patience, func() { w.cancel(ErrStalled) })
	return w
}

// moved starts the time afresh.
func (w *watch) moved() { w.draining(0) }

// draining is moved for when that many bytes lie in the kernel's buffers, which
// they leave unseen. Each 2 MiB of them get the watch's patience once more.
func (w *watch) draining(bytes int64) {
	w.timer.Reset(w.patience + w.patience/(2<<20)*time.Duration(bytes))
}

// pause stops the time until moved is called, while it is our caller's turn.
func (w *watch) pause() { w.timer.Stop() }

func (w *watch) end() {
	w.timer.Stop()
	w.cancel(context.Canceled)
}

// explain returns, in place of an error, why the watch has ended, if it has.
func (w *watch) explain(err error) error {
	if err != nil && w.ctx.Err() != nil {
		return context.Cause(w.ctx)
	}
	return err
}

// A pool runs calls that cannot be interrupted, each on a goroutine that can be
// left behind. Its capacity is how many may be, since each holds a thread.
type pool chan struct{}

// start begins work, unless ctx ends first. The function that it returns waits
// for the result, or until ctx ends; what work writes to is then out of bounds.
func (p pool) start(ctx context.Context, work func() error) (wait func() error) {
	done := make(chan error, 1)
	if ctx.Err() == nil {
		select {
		case p <- struct{}{}:
			go func() {
				defer func() { <-p }()
				done <- work()
			}()
		case <-ctx.Done():
		}
	}
	return func() error {
		select {
		case err := <-done:
			return err
		case <-ctx.Done():
			return context.Cause(ctx)
		}
	}
}
