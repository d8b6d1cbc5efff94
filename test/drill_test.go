//go:build linux

package test

import (
	"strings"
	"testing"

	"mopsfs/evidence"
	"mopsfs/protect/status"
	"mopsfs/test/internal/rig"
)

// inventory lists, by programs that are not ours, every name below a directory with
// its bytes, mode, owner, links, time, access lists and extended attributes.
const inventory = `cd "$1"
	names() { find . -path ./.mops -prune -o -mindepth 1 "$@" | sort; }
	names -printf '%p %y %m %U:%G %l\n'; names -type f -printf '%p %n %T@\n'
	names -type f -print | xargs -d '\n' sha256sum
	names ! -type l -print | xargs -d '\n' getfacl -n
	names -type f -print | xargs -d '\n' getfattr -d -m '^user\.(xdg|ransom)'`

// datesOf returns since when each file in a tree is proved, and independently so.
func datesOf(r *rig.Rig, dir string) string {
	r.T.Helper()
	var dates strings.Builder
	for _, st := range rig.Lines[status.Status](r.T, r.OK("verify", "--json", dir)) {
		if st.Kind == evidence.KindFile {
			dates.WriteString(strings.TrimPrefix(st.Path, dir) + " " + st.Since.String() + " " + st.IndependentSince.String() + "\n")
		}
	}
	return dates.String()
}

// TestWholeDrill fills a store that has an encrypted replica, scrambles it through the
// mount, restores it to a time, loses the machine, and rebuilds it from the replica and a
// backup of the home that is a year old.
func TestWholeDrill(t *testing.T) {
	t.Parallel()
	rig.NeedRoot(t)
	machine := rig.New(t)
	s3 := machine.S3()
	on := func(day string) *rig.Rig {
		return machine.With(s3.Env...).With("MOPSFS_KEY_PASSWORD=correct horse", "MOPSFS_CLOCK="+day+"T12:00:00Z")
	}

	r := on("2027-03-01")
	r.Mount()
	r.Sh(`mkdir s3/records; mopsfs replica add m s3://records/archive --name offsite --encrypt
		cd m; mkdir -p contracts/2027 patients empty
		for i in $(seq 40); do echo "a confidential clause $i" > contracts/2027/lease-$i.txt; done
		head -c 6M /dev/urandom > recording.wav; echo draft > patients/chart.txt; mopsfs sync .; echo final > patients/chart.txt
		ln contracts/2027/lease-1.txt current-lease.txt; ln -s contracts/2027 latest
		chown -R 12345:23456 patients; chmod 2750 patients; chmod 600 patients/chart.txt
		setfacl -m u:34567:r patients/chart.txt; setfacl -d -m g:45678:rx contracts
		setfattr -n user.xdg.tags -v notarised contracts/2027/lease-2.txt; touch -d 2001-02-03 contracts/2027/lease-3.txt
		cd ..; mopsfs sync m; mopsfs replica sync m; mopsfs home backup home.age; mopsfs unmount m`)

	r = on("2028-03-05")
	r.Mount()
	r.Sh(`echo "a later note" > m/patients/note.txt; printf edit | dd of=m/recording.wav bs=1 seek=999 conv=notrunc status=none
		chmod 640 m/contracts/2027/lease-4.txt; mopsfs sync m; mopsfs renew m --force`)
	tree, dates := r.Sh(inventory, "m"), datesOf(r, "m")
	rig.Equal(t, "files dated 2027", strings.Count(dates, " 2027-03-01 "), 42)
	r.Sh("mopsfs unmount m")

	r = on("2028-03-07")
	r.Mount("--on-alert", recordAlerts)
	r.Sh(`cd m; chmod -R 777 patients; setfacl -k contracts; setfattr -n user.ransom -v paid patients/note.txt
		for f in contracts/2027/* recording.wav; do head -c 4k /dev/urandom | dd of=$f conv=notrunc status=none; mv $f $f.locked; done
		rm patients/chart.txt latest; rmdir empty; echo pay > empty; echo pay > README; mopsfs sync .`)
	awaitAlert(r, "mass-change .")
	r.OK("restore", "m", "--at", "yesterday", "--yes")
	r.Sync()
	rig.Equal(t, "the restored tree", r.Sh(inventory, "m"), tree)
	rig.Equal(t, "the restored dates", datesOf(r, "m"), dates)
	r.Sh("mopsfs replica sync m; mopsfs replica verify m --deep")
	rig.Equal(t, "what doctor asks of the backup", shortfalls(r, "m", 3)["backup"], "")
	r.OK("unmount", "m")
	r.Try("grep -rlaE 'confidential|lease-|patients|notarised' s3 s3-versions").Want(1)

	r = on("2028-03-10")
	r.Sh("rm -r store home; mopsfs home restore home.age; mopsfs replica clone s3://records/archive store; mopsfs fsck store")
	r.Mount()
	rig.Equal(t, "the rebuilt tree", r.Sh(inventory, "m"), tree)
	rig.Equal(t, "the rebuilt dates", datesOf(r, "m"), dates)
	rig.Equal(t, "an old version", r.Versions("patients/chart.txt")[0], "draft\n")
	r.Save("after.txt", "life goes on")
	r.Sh("mopsfs replica sync m; mopsfs replica verify m --deep")
}
