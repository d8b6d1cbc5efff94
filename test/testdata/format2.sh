#!/bin/bash
# How format2.tar.xz was made, by the first program to write format 2. It is here to
# tell what is in that: what format 1 has not. Never make format2.tar.xz again.
# Run it as root in an empty directory, with mopsfs on the PATH.
set -euo pipefail
export MOPSFS_HOME=$PWD/home MOPSFS_KEY_PASSWORD=frozen MOPSFS_CLOCK=2027-01-01T00:00:00Z
tsa=http://127.0.0.1:18084 ca=http://127.0.0.1:18085

# A supplier, whose home signs documents, and an outside TSA.
supplier() { MOPSFS_HOME=$PWD/supplier-home mopsfs "$@"; }
supplier ca config --name Supplier --url $ca
supplier ca issue 'Supplier accounts' -o supplier.p12
supplier trust export > supplier.pem
echo 'Invoice 1' > invoice
supplier sign --key supplier.p12 --format xades invoice -o invoice.asice
MOPSFS_HOME=$PWD/supplier-home mopsfs serve ca --listen "${ca#http://}" &
MOPSFS_HOME=$PWD/tsa-home mopsfs serve tsa --listen "${tsa#http://}" &
trap 'kill $(jobs -p)' EXIT
until curl -s -o /dev/null $ca && curl -s -o /dev/null $tsa; do sleep 0.1; done
MOPSFS_HOME=$PWD/tsa-home mopsfs trust export > tsa.pem

mopsfs trust add --for signing supplier.pem
mopsfs mount store m --settle 1h --checkpoint 1s --independent $tsa --trust tsa.pem
mopsfs replica add m replica
mopsfs replica add m encrypted-replica --name encrypted --encrypt
mkdir m/signed m/copied

seq 400000 > m/large # kept as chunks
mopsfs sync m
for n in 2 3; do
	echo "version $n" >> m/large
	mopsfs sync m
done

echo private > m/attributes
chmod 640 m/attributes
setfacl -m u:2001:r m/attributes
setfattr -n user.case -v 17 m/attributes
touch -d 2020-02-02T00:00:00Z m/attributes
ln m/attributes m/hard
echo first > m/before
seq 300000 | tac > m/purged
mopsfs sync m
mv m/before m/renamed
echo second > m/renamed

exec 3> m/in-use
echo checkpoint >&3
until grep -qs checkpoint m/.mops/files/in-use/history; do sleep 0.2; done
echo closed >&3
exec 3>&-

mopsfs scheme m/signed --signatures
cp invoice.asice m/signed
mopsfs sync m
cat m/renamed.mops.er.xml > renamed.mops.er.xml
cp m/renamed renamed.mops.er.xml m/copied
mopsfs sync --independent m
mopsfs replica sync m
mopsfs purge --yes m/purged
mopsfs unmount m

export MOPSFS_CLOCK=2027-06-01T00:00:00Z
mopsfs renew store --independent none
mopsfs renew store --hash sha384
mopsfs replica sync store
mopsfs mount store m --read-only
mkdir records
for path in renamed signed/invoice.asice; do
	cp m/$path records/${path/\//-}
	cat m/$path.mops.er.xml > records/${path/\//-}.er.xml
done
mopsfs export m/signed m/renamed m/copied -o some.mops.zip
mopsfs export m/renamed -o renamed.asice
mopsfs unmount m
mopsfs trust export > roots.pem
mopsfs home backup home.age
mopsfs verify --json store > verdicts.json
tar cJf format2.tar.xz --owner 0 --group 0 --numeric-owner --xattrs --acls --exclude home/run --exclude store/.mops/index \
	store home replica encrypted-replica records some.mops.zip renamed.asice roots.pem tsa.pem supplier.pem home.age verdicts.json
