export GOTOOLCHAIN := go1.27.3
# The program, the tests and the linter then share one build.
export CGO_ENABLED := 0
export GOFLAGS += -trimpath
export MOPSFS_TOOLS ?= $(or $(XDG_CACHE_HOME),$(HOME)/.cache)/mopsfs-tools
# No test may ask the machine that it runs on for credentials.
export AWS_EC2_METADATA_DISABLED := true

# What the tests drive, as Debian names it.
TEST_PACKAGES := fuse3 gcc libc6-dev openssl attr acl e2fsprogs util-linux mount rsync git vim sqlite3 \
	libglib2.0-bin libreoffice-writer libxml2-utils xmlsec1 poppler-utils libbcpkix-java default-jdk-headless \
	chromium firefox-esr thunar nautilus python3-nautilus librsvg2-common xvfb xauth xdotool dbus desktop-file-utils shared-mime-info fonts-dejavu-core \
	curl zip unzip xz-utils zstd libarchive-tools python3 make groff-base bash-completion zsh fish systemd \
	xfsprogs btrfs-progs exfat-fuse exfatprogs ntfs-3g sshfs openssh-sftp-server gocryptfs mergerfs bindfs

# Go programs that are installed outside this module.
LINTER := github.com/golangci/golangci-lint/v2/cmd/golangci-lint@v2.15.0
APIDIFF := golang.org/x/exp/cmd/apidiff@v0.0.0-20261211212107-2c960c75c82f
TEST_TOOLS := github.com/sigstore/timestamp-authority/v2/cmd/timestamp-server@v2.1.3 \
	filippo.io/torchwood/cmd/litewitness@v0.10.0 filippo.io/torchwood/cmd/witnessctl@v0.10.0 \
	github.com/versity/versitygw/cmd/versitygw@v1.8.0

# The linter of the pages' scripts and styles, from npm.
JS_LINTER := @biomejs/biome@2.6.9

# The last release, whose exported Go names are kept.
RELEASE := af311710171f40ab585d224159d12e421d4566cd

export DEMO ?= $(or $(TMPDIR),/tmp)/mopsfs-demo-$(shell id -u)
FUZZTIME ?= 10m

export PREFIX ?= /usr/local
export DESTDIR

# The verifier for browsers, which the build tag "verifier" embeds.
PAGE := cmd/mopsfs/internal/verifier/verify.html
PAGE_SOURCES := Makefile go.mod $(filter-out $(PAGE),$(shell find info evidence ca protect/status protect/report \
	$(addprefix cmd/mopsfs/internal/,verify verifier web/assets) -name testdata -prune -o -type f ! -name '*_test.go' -print))

.PHONY: need-go build run install uninstall deb test lint lint-js apidiff cross soak bench fuzz test-needs clean

build: $(PAGE)
	go build -tags verifier -o bin/mopsfs ./cmd/mopsfs
	cmd/mopsfs/packaging/notices > bin/NOTICES

$(PAGE): $(PAGE_SOURCES) | need-go
	go run ./cmd/mopsfs/internal/verifier/build $@

need-go:
	@command -v go >/dev/null || { echo 'Go is missing: install Go 1.21 or later, which fetches $(GOTOOLCHAIN) itself.' >&2; exit 1; }

run: build
	@command -v fusermount3 >/dev/null || .ci/need packages fuse3
	@bin/mopsfs unmount "$$DEMO/folder" 2>/dev/null || true
	bin/mopsfs mount "$$DEMO/store" "$$DEMO/folder"
	date > "$$DEMO/folder/hello.txt"
	bin/mopsfs sync "$$DEMO/folder"
	cat "$$DEMO/folder/hello.txt.mops.status"
	@printf '\nTry files of your own in the temporary folder %s.\nTo unmount: bin/mopsfs unmount %s\n' "$$DEMO/folder" "$$DEMO/folder"

install: build
	cmd/mopsfs/packaging/files install

uninstall:
	cmd/mopsfs/packaging/files uninstall

deb: build
	cmd/mopsfs/packaging/deb

test-needs:
	@.ci/need packages $(TEST_PACKAGES)
	@.ci/need tools $(TEST_TOOLS)

# No result is reused: Go does not see that the tests which build the binary depend on its source.
test: test-needs
	go test -count 1 -timeout 28m -parallel 4 ./...

lint: lint-js
	@.ci/need tools $(LINTER)
	'$(MOPSFS_TOOLS)/golangci-lint' run ./...
	go vet ./...

lint-js:
	@.ci/need npm $(JS_LINTER)
	'$(MOPSFS_TOOLS)/node_modules/.bin/biome' lint --error-on-warnings .

apidiff:
	@.ci/need tools $(APIDIFF)
	.ci/apidiff $(RELEASE)

# What recipients run: verify, sign and app.
cross: $(PAGE)
	GOOS=darwin GOARCH=arm64 go build -tags verifier -o bin/mopsfs-macos ./cmd/mopsfs
	GOOS=windows GOARCH=amd64 go build -tags verifier -o bin/mopsfs.exe ./cmd/mopsfs

soak: test-needs
	MOPSFS_SOAK=1 go test -count 1 -timeout 1h -v -run TestFaults ./protect
	MOPSFS_SOAK=1 go test -count 1 -timeout 1h -run TestRulesAgainstAModel ./protect
	MOPSFS_SOAK=1 go test -count 1 -timeout 2h -v -run 'TestKill|TestPowerLoss|TestModel|NoRace|TestCalls' ./test
	MOPSFS_SOAK=1 go test -count 1 -timeout 1h -parallel 4 ./test/disks

bench: build
	@.ci/need packages fuse3 gocryptfs bindfs restic openssl procps
	go run ./test/bench $(BENCH)

fuzz:
	@grep -rHo --include='*_test.go' '^func Fuzz[A-Za-z0-9]*' . | while IFS=': ' read -r file _ target; do \
		go test "$$(dirname "$$file")" -run '^$$' -fuzz "^$$target\$$" -fuzztime $(FUZZTIME) -fuzzminimizetime 20x || exit; \
	done

clean:
	rm -rf bin $(PAGE)
