package check

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"runtime"
	"slices"
	"sync"

	"mopsfs/evidence"
	"mopsfs/protect/internal/ledger"
	"mopsfs/protect/status"
)

// A walkJob is one name of a walk, whose status is worked out ahead of its turn.
type walkJob struct {
	slot    ledger.Slot
	listErr error
	status  status.Status
	err     error
	done    chan struct{}
}

// A Visitor is passed each name of a walk, and ends that with an error.
type Visitor func(ledger.Slot, status.Status) error

// Walk visits a name and, if it is a directory, all that is or should be below
// it, in order.
func (c *Checker) Walk(ctx context.Context, top ledger.Slot, o Options, visit Visitor) error {
	return c.walk(ctx, top, o, false, visit)
}

func (c *Checker) walk(ctx context.Context, top ledger.Slot, o Options, summary bool, visit Visitor) error {
	_, isDir := c.tree.Folder(top)
	var wg sync.WaitGroup
	defer wg.Wait()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	in, err := c.inspect(ctx, o, isDir)
	if err != nil {
		return err
	}
	in.summary = summary && isDir || summary && c.tree.Current(top).Doc.IsZero()
	todo, ordered := make(chan *walkJob, 256), make(chan *walkJob, 256)
	wg.Go(func() {
		defer close(todo)
		defer close(ordered)
		in.enumerate(top, func(job *walkJob) bool {
			select {
			case ordered <- job:
				todo <- job
				return true
			case <-ctx.Done():
				return false
			}
		})
	})
	for range runtime.GOMAXPROCS(0) + 1 {
		wg.Go(func() {
			for job := range todo {
				job.err = ctx.Err()
				if job.err == nil {
					job.status, job.err = in.Name(job.slot)
				}
				close(job.done)
			}
		})
	}
	for job := range ordered {
		<-job.done
		if errors.Is(job.err, fs.ErrNotExist) && job.slot != top {
			continue // removed since its directory was listed
		}
		if job.listErr != nil && !Violated(job.status.State) {
			path := job.status.Path
			job.status = unreadable(evidence.KindDirectory, job.listErr)
			job.status.Path = path
		}
		if job.err == nil {
			job.err = visit(job.slot, job.status)
		}
		if job.err != nil {
			return job.err
		}
	}
	return ctx.Err()
}

func (in *Inspection) enumerate(top ledger.Slot, emit func(*walkJob) bool) {
	entered := map[ledger.DirID]bool{} // a journal could be made to loop
	type stop struct {
		slot      ledger.Slot
		directory bool // it was or should have been one when it was listed
	}
	for stack := []stop{{top, true}}; len(stack) > 0; {
		at := stack[len(stack)-1]
		stack = stack[:len(stack)-1]
		if in.Shows != nil && at.slot != top && !in.Shows(at.slot, nil) {
			continue
		}
		job := &walkJob{slot: at.slot, done: make(chan struct{})}
		var dir ledger.DirID
		if at.directory {
			dir, at.directory = in.tree.Folder(at.slot)
		}
		if at.directory && !entered[dir] && (in.Shows == nil || in.Shows(ledger.Slot{Dir: dir}, nil)) {
			children, err := in.tree.Children(dir)
			entered[dir], job.listErr = true, err
			for _, child := range slices.Backward(children) {
				stack = append(stack, stop{ledger.Slot{Dir: dir, Name: child.Name}, child.Directory})
			}
		}
		if !emit(job) {
			return
		}
	}
}

// MaxProblems is how many problems a summary lists.
const MaxProblems = 20

// Summary is protect.Name.Summary.
func (c *Checker) Summary(ctx context.Context, top ledger.Slot, o Options, shown func(path string) bool) (status.Status, error) {
	var sum status.Status
	worst, count, unread := evidence.Protected, 0, false
	err := c.walk(ctx, top, o, true, func(_ ledger.Slot, st status.Status) error {
		if sum.State == "" {
			sum = st
			return nil
		}
		if st.State == evidence.Protected {
			sum.Result = sum.Including(st.Result)
			sum.IndependentPending = cmp.Or(sum.IndependentPending, st.IndependentPending)
		}
		if status.Severity(st.State) == 0 {
			return nil
		}
		count, unread = count+1, unread || st.Unreadable
		if status.Severity(st.State) > status.Severity(worst) {
			worst = st.State
		}
		if len(sum.Problems) < MaxProblems && (shown == nil || shown(st.Path)) {
			sum.Problems = append(sum.Problems, st.Line())
		}
		return nil
	})
	if status.Severity(worst) > status.Severity(sum.State) {
		if worst == evidence.Missing {
			worst = evidence.Tampered // the folder itself is there
		}
		intact := sum.Intact && !Violated(worst)
		sum.Result = unproved(sum.Result, worst, fmt.Sprintf("not all in it is protected: %d not", count))
		sum.Intact = intact
	}
	sum.Intact = sum.Intact && !unread
	return sum, err
}
