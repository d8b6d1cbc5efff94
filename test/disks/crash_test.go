//go:build linux

package disks

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"sync"
	"time"

	"mopsfs/test/internal/rig"
)

// A writer changes files in the mount, and notes the versions that were called protected.
type writer struct {
	rig      *rig.Rig
	rng      *rand.Rand
	count    int
	promised map[string][]string
}

func (w *writer) step() error {
	dir := []string{"", "apart/", "d/"}[w.rng.IntN(3)]
	name := fmt.Sprint(dir, "f", w.rng.IntN(4))
	path := w.rig.Path("m/" + name)
	w.count++
	content := []byte(strings.Repeat(fmt.Sprintln(w.count), 1+w.rng.IntN(3000)))
	switch w.rng.IntN(7) {
	case 0:
		return os.Remove(path)
	case 1:
		return os.Rename(path, w.rig.Path(fmt.Sprint("m/", dir, "f", w.rng.IntN(4))))
	case 2:
		if err := os.WriteFile(path+".tmp", content, 0o666); err != nil {
			return err
		}
		return os.Rename(path+".tmp", path)
	case 3, 4:
		return os.WriteFile(path, content, 0o666)
	}
	_, proofErr := os.ReadFile(path + ".mops.er.xml") // which waits for the batch
	status, statusErr := os.ReadFile(path + ".mops.status")
	content, err := os.ReadFile(path)
	if err == nil && strings.HasPrefix(string(status), "state: protected\n") {
		w.promised[name] = append(w.promised[name], string(content))
	}
	return errors.Join(proofErr, statusErr, err)
}

// crashes lets a crash come at a random moment of a writer's work, and wants a
// plain mount to bring back all that was promised.
func crashes(r *rig.Rig, rounds int, crash func(stop func())) {
	moments := rand.New(rand.NewPCG(1, 1))
	w := &writer{rig: r, rng: rand.New(rand.NewPCG(2, 2)), promised: map[string][]string{}}
	r.Mount("--settle", "20ms")
	// More files than a batch syncs one by one.
	r.Sh("mkdir m/d m/many; for i in $(seq 100); do echo $i > m/many/$i; done; for i in 0 1 2 3; do echo $i > m/f$i; done; mopsfs sync m")
	w.promised["many/77"] = []string{"77\n"}
	for round := range rounds {
		var running sync.WaitGroup
		stopped := make(chan struct{})
		running.Go(func() {
			for round > 0 { // the first crash comes straight after the large batch
				select {
				case <-stopped:
					return
				default:
					_ = w.step() // names come and go, and so does the mount
				}
			}
		})
		time.Sleep(time.Duration(min(round, 1)*(100+moments.IntN(400))) * time.Millisecond)
		crash(func() {
			close(stopped)
			running.Wait()
		})
		if before := r.Run("verify", "store"); before.Code != 0 {
			before.Want(3) // pending, never tampered
		}
		r.Mount("--settle", "20ms")
		r.Sh("mopsfs sync m; mopsfs fsck m")
		wantNoFindings(r)
	}
	for name, contents := range w.promised {
		versions := r.Versions(name)
		for _, content := range contents {
			if !slices.Contains(versions, content) {
				r.T.Errorf("%s has lost the protected version %.10q", name, content)
			}
		}
	}
}

func kills(r *rig.Rig, _ *rig.Disk) {
	crashes(r, share(3, 12), func(stop func()) {
		r.Kill()
		stop()
	})
}

func powerCuts(r *rig.Rig, d *rig.Disk) {
	crashes(r, share(2, 8), d.CutPower)
}
