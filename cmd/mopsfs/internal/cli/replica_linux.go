package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"strings"
	"time"

	"github.com/spf13/pflag"

	"mopsfs/cmd/mopsfs/internal/api"
	"mopsfs/cmd/mopsfs/internal/mounts"
	"mopsfs/info/text"
	"mopsfs/info/typed"
	"mopsfs/protect"
)

func replicaCommands() []command {
	return []command{{
		name: "replica add", operands: "STORE s3://BUCKET/PREFIX|DIR", min: 2, max: 2,
		summary: "Keep a copy of a store in S3, or in a second directory",
		details: "A mount copies in the background; otherwise this returns once all is copied. Credentials come\n" +
			"from the AWS variables and files, for a mount from those of its process. Give further replicas\n" +
			"a --name each. Run this again to change the place or the limit of one.",
		example: "mopsfs replica add ~/Archive.store s3://records/archive --endpoint https://s3.example.org --encrypt",
		setup:   setupReplicaAdd,
	}, {
		name: "replica clone", operands: "s3://BUCKET/PREFIX|DIR STORE", min: 2, max: 2,
		summary: "Rebuild a store from its replica, with every version and date",
		details: "STORE must be new or empty. Restore the home first, or give its roots with --trust. If it is\n" +
			"interrupted, run it again. The replica becomes the new store's, unless the original is still in\n" +
			"its place or --drill is given: then the clone is a drill, and touches neither.",
		example: "mopsfs replica clone s3://records/archive ~/Archive.store",
		setup:   setupReplicaClone,
	}, {
		name: "replica status", operands: "STORE", min: 1, max: 1,
		summary: "Show what each replica lacks, and when it was last checked",
		details: "It tells what the store knows, and asks a replica only if that is more than 30 days old. It exits\n" +
			"with 3 if anything is not yet copied, damaged or not confirmed.",
		example: "mopsfs replica status ~/Archive",
		setup:   setupReplicaStatus,
	}, {
		name: "replica verify", operands: "STORE", min: 1, max: 1,
		summary: "Check that each replica still holds all that was copied",
		details: "It looks for every object, and with --deep reads and checks every byte. It exits with 1 if it finds\n" +
			"damage, which \"mopsfs replica sync\" or a mount then mends, and with 3 if a replica is behind or\n" +
			"cannot be checked.",
		example: "mopsfs replica verify ~/Archive --deep",
		setup:   setupReplicaVerify,
	}, {
		name: "replica sync", operands: "STORE", min: 1, max: 1,
		summary: "Copy now what the replicas lack or have lost",
		details: "It exits with 0 once all that is attested is there, and otherwise with 3.",
		example: "mopsfs sync ~/Archive && mopsfs replica sync ~/Archive",
		setup: func(s *session, f *pflag.FlagSet) func([]string) error {
			name := nameFlag(f)
			return func(operands []string) error {
				done, err := s.callOne(api.Replicate, operands[0]+"/", forReplica(*name), nil)
				if err != nil {
					return err
				}
				return s.printBacklogs(done.Backlogs, false)
			}
		},
	}, {
		name: "replica remove", operands: "STORE", min: 1, max: 1,
		summary: "Stop copying to a replica",
		details: "Versions that have left the store are brought back first. What is there stays there.",
		example: "mopsfs replica remove ~/Archive",
		setup: func(s *session, f *pflag.FlagSet) func([]string) error {
			name, abandon := f.String("name", "", "the `NAME` of the replica, if there are several"), abandonFlag(f)
			return func(operands []string) error {
				_, err := s.callOne(api.Replica, operands[0]+"/", api.Request{Keeping: api.Keeping{Remove: true, ReplicaName: *name, Abandon: *abandon}}, nil)
				return err
			}
		},
	}}
}

func nameFlag(f *pflag.FlagSet) *string {
	return f.String("name", "", "only the replica with this `NAME`")
}

func forReplica(name string) api.Request { return api.Request{Keeping: api.Keeping{ReplicaName: name}} }

// replicaFlags declares --endpoint, --limit and --name. The function that it returns
// gives the replica that an operand names.
func replicaFlags(f *pflag.FlagSet) func(operand string) (api.ReplicaPlace, error) {
	endpoint := f.String("endpoint", "", "the `URL` of the S3 service (else $AWS_ENDPOINT_URL_S3, $AWS_ENDPOINT_URL, or Amazon's)")
	limit := f.String("limit", "", "keep at most `SIZE` of old versions in the store, such as 500M or \"20 GB\"; the rest come back on read")
	name := f.String("name", "", "call the replica `NAME`, to tell it from others")
	return func(operand string) (p api.ReplicaPlace, err error) {
		p.Name = *name
		if f.Changed("limit") {
			p.Limit, err = typed.Size(*limit)
			if err != nil {
				return p, fmt.Errorf("--limit: %w", err)
			}
			p.Limit = max(p.Limit, 1) // since zero stands for no limit
		}
		switch {
		case strings.HasPrefix(operand, "s3://"):
			p.URL, p.Endpoint = operand, cmp.Or(*endpoint, os.Getenv("AWS_ENDPOINT_URL_S3"), os.Getenv("AWS_ENDPOINT_URL"))
			return p, nil
		case strings.Contains(operand, "://") || *endpoint != "":
			return p, errors.New("a replica is s3://BUCKET/PREFIX, with --endpoint for a service other than Amazon's, or a directory")
		}
		if p.URL, err = mounts.Resolve(operand); err != nil {
			return p, err
		}
		if m, err := mounts.Containing(p.URL); err == nil && m.Ours() {
			return p, errors.New("a replica cannot lie in a mopsfs mount")
		}
		return p, nil
	}
}

func abandonFlag(f *pflag.FlagSet) *bool {
	return f.Bool("abandon", false, "go on even if versions that only the old replica has cannot be brought back")
}

func setupReplicaAdd(s *session, f *pflag.FlagSet) func([]string) error {
	replica, abandon := replicaFlags(f), abandonFlag(f)
	encrypt := f.Bool("encrypt", false, "encrypt all that goes there, under a key in the home")
	return func(operands []string) (err error) {
		path := operands[0]
		to, err := replica(operands[1])
		if err != nil {
			return err
		}
		to.Encrypt = *encrypt
		stores := s.newStores(protect.Options{})
		defer stores.close(&err)
		added, err := stores.call(api.Replica, path+"/", api.Request{Keeping: api.Keeping{Replica: &to, Abandon: *abandon}}, nil)
		if err != nil {
			return err
		}
		if added.Backlog.Encrypt {
			fmt.Fprintln(s.stdout, "it is encrypted: without this home, or a copy of it, nobody can read it")
		}
		if len(stores.open) == 0 {
			fmt.Fprintf(s.stdout, "copying to %s in the background; \"mopsfs replica sync\" waits for it\n", text.Line(to.URL))
			s.warnOfLock(added.Backlog)
			return nil
		}
		done, err := stores.call(api.Replicate, path+"/", forReplica(added.Backlog.Name), nil)
		if err != nil {
			return fmt.Errorf("the replica is added, but not yet filled: %w", err)
		}
		return s.printBacklogs(done.Backlogs, false)
	}
}

func setupReplicaClone(s *session, f *pflag.FlagSet) func([]string) error {
	replica, addTrust := replicaFlags(f), addTrustFlag(s, f)
	drill := f.Bool("drill", false, "only rehearse: leave the replica to the original store, which is on another machine")
	s.policyFlag(f)
	return func(operands []string) error {
		from, err := replica(operands[0])
		if err != nil {
			return err
		}
		store, err := mounts.Resolve(operands[1])
		if err != nil {
			return err
		}
		trust, err := addTrust()
		if err != nil {
			return err
		}
		var failed []string
		progress := s.newProgressLine()
		err = s.trusting(trust, func() (bool, error) {
			failed, err = protect.Clone(s.ctx, protect.Replica(from), store, protect.Options{Home: s.theHome, Drill: *drill}, func(done int) {
				progress.show(func() string { return fmt.Sprintf("cloning, %d done", done) })
			})
			return err == nil, about(operands[0], err)
		})
		if progress.clear(); err != nil {
			return err
		}
		for _, line := range failed {
			fmt.Fprintln(s.stdout, "not brought back:", text.Line(line))
		}
		fmt.Fprintf(s.stdout, "cloned into %s\n", text.Line(operands[1]))
		if protect.IsDrill(store) {
			fmt.Fprintln(s.stdout, "this is a drill, which leaves the replica to the original store; to replace that, move it away and clone again without --drill")
		}
		if len(failed) > 0 {
			return exitTampered
		}
		return nil
	}
}

// replicaPatience is how long closing a store waits for its replicas.
const replicaPatience = 20 * time.Second

// lastCopy gives the replicas of a store that is about to be closed a bounded
// time to catch up.
func lastCopy(ctx context.Context, store *protect.Store) error {
	ctx, cancel := context.WithTimeout(ctx, replicaPatience)
	defer cancel()
	if err := store.Replicas().CatchUp(ctx); err != nil {
		return fmt.Errorf(`the replica is behind until the next mount or "mopsfs replica sync": %w`, err)
	}
	return nil
}
