//go:build linux

package launcher

import (
	"context"
	"errors"
	"fmt"
	"net/url"
	"path/filepath"
	"slices"
	"strings"

	"mopsfs/cmd/mopsfs/internal/api"
)

// A replicaChoice says where a second copy is to go.
type replicaChoice struct {
	Folder   Path   `json:"folder"` // in which it gets a folder of its own
	Bucket   string `json:"bucket"` // s3://BUCKET/PREFIX, in place of Folder
	Endpoint string `json:"endpoint"`
	Encrypt  bool   `json:"encrypt"`
}

// dir returns the folder of an archive's copy.
func (c replicaChoice) dir(at placement) (Path, error) {
	folder, err := at.checkApart(c.Folder, roomForStore)
	return folder.join(filepath.Base(string(at.Dir)) + ".copy"), err
}

// checkNew checks the choice for an archive that is yet to be made.
func (c replicaChoice) checkNew(at placement) error {
	dir, err := c.dir(at)
	if err == nil && at.Origin != fromStore && holdsFiles(dir) {
		return fmt.Errorf("the name %s is in use: choose another folder for the copy", dir)
	}
	return err
}

// addReplica adds one under a name that is free, so that it replaces none.
func (l *Launcher) addReplica(ctx context.Context, a archive, c replicaChoice) (none, error) {
	args, where := []string{"replica", "add"}, strings.TrimSpace(c.Bucket)
	if where == "" {
		dir, err := c.dir(placement{Store: a.Store, Dir: a.Dir})
		if err != nil {
			return none{}, err
		}
		where = string(dir)
	} else if !strings.HasPrefix(where, "s3://") {
		return none{}, errors.New("the address of a bucket looks like s3://records/archive")
	}
	if c.Endpoint != "" {
		if u, err := url.Parse(c.Endpoint); err != nil || u.User != nil {
			return none{}, errors.New("the address of a service looks like https://s3.example.org, and has no password in it")
		}
		args = append(args, "--endpoint="+c.Endpoint)
	}
	if c.Encrypt {
		args = append(args, "--encrypt")
	}
	present, err := api.Direct(l.store(a)).Call(ctx, api.Replica, ".", api.Request{}, nil)
	if err != nil {
		return none{}, err
	}
	_, err = run(l.command(ctx, append(args, "--name="+replicaName(present.Backlogs, where), "--", string(a.Store), where)...))
	return none{}, err
}

// replicaName returns the name that a place has, or else one that none has.
func replicaName(present []*api.Backlog, where string) string {
	for _, b := range present {
		if b.URL == where {
			return b.Name
		}
	}
	name := "default"
	for n := 2; slices.ContainsFunc(present, func(b *api.Backlog) bool { return b.Name == name }); n++ {
		name = fmt.Sprintf("copy-%d", n)
	}
	return name
}
