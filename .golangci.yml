version: "2"

linters:
  default: standard
  enable:
    - bodyclose
    - depguard
    - errorlint
    - forbidigo
    - gocritic
    - misspell
    - nolintlint
    - unconvert
    - unparam
    - usetesting
  settings:
    errcheck:
      exclude-functions:
        - fmt.Fprint
        - fmt.Fprintf
        - fmt.Fprintln
    # In protect, only package disk touches the disk. These allow no function of
    # the kernel or of package os but those that do not.
    forbidigo:
      forbid:
        - pattern: ^(os|syscall|unix|ioutil)\.[A-Z]
          msg: go through protect/internal/disk
        - pattern: ^filepath\.(Walk|WalkDir|Glob|EvalSymlinks)$
          msg: go through protect/internal/disk
    # Each folder may import only those before it in docs/architecture.md.
    depguard:
      rules:
        info:
          list-mode: lax
          files: ["${base-path}/info/**"]
          allow: [mopsfs/info]
          deny: [{pkg: mopsfs, desc: info imports nothing of ours}]
        evidence:
          list-mode: lax
          # The example takes its keys and its attester where a user would.
          files: ["${base-path}/evidence/**", "!**/example_test.go"]
          allow: [mopsfs/info, mopsfs/evidence]
          deny:
            - {pkg: mopsfs, desc: evidence imports only info}
            - {pkg: net/http, desc: evidence has no network}
            - {pkg: github.com/dgraph-io, desc: evidence has no database}
        ca:
          list-mode: lax
          files: ["${base-path}/ca/**"]
          allow: [mopsfs/info, mopsfs/evidence, mopsfs/ca]
          deny: [{pkg: mopsfs, desc: ca imports only info and evidence}]
        tsa:
          list-mode: lax
          files: ["${base-path}/tsa/**"]
          allow: [mopsfs/info, mopsfs/evidence, mopsfs/ca, mopsfs/tsa]
          deny: [{pkg: mopsfs, desc: tsa imports only the folders up to ca}]
        notary:
          list-mode: lax
          files: ["${base-path}/notary/**"]
          allow: [mopsfs/info, mopsfs/evidence, mopsfs/ca, mopsfs/tsa, mopsfs/notary]
          deny: [{pkg: mopsfs, desc: notary imports only the folders up to tsa}]
        protect:
          list-mode: lax
          files: ["${base-path}/protect/**"]
          deny:
            - {pkg: mopsfs/fs, desc: protect knows nothing of FUSE}
            - {pkg: github.com/hanwen/go-fuse, desc: protect knows nothing of FUSE}
            - {pkg: mopsfs/cmd, desc: nothing imports the command}
        # Each part of protect may import only those before it, and never the Store.
        disk:
          list-mode: lax
          files: ["${base-path}/protect/internal/disk/**", "!$test"]
          allow: [mopsfs/protect/internal/disk$]
          deny: &later [{pkg: mopsfs/protect, desc: a part imports only those before it in docs/architecture.md}]
        chunk:
          list-mode: lax
          files: ["${base-path}/protect/internal/chunk/**", "!$test"]
          deny: *later
        watch:
          list-mode: lax
          files: ["${base-path}/protect/internal/watch/**", "!$test"]
          allow: [mopsfs/protect/internal/disk$]
          deny: *later
        journal:
          list-mode: lax
          files: ["${base-path}/protect/internal/journal/**", "!$test"]
          allow: [mopsfs/protect/internal/disk$]
          deny: *later
        cache:
          list-mode: lax
          files: ["${base-path}/protect/internal/cache/**", "!$test"]
          deny: *later
        schema:
          list-mode: lax
          files: ["${base-path}/protect/internal/schema/**", "!$test"]
          allow: [mopsfs/protect/internal/journal$, mopsfs/protect/internal/wire$]
          deny: *later
        index:
          list-mode: lax
          files: ["${base-path}/protect/internal/index/**", "!$test"]
          allow: [mopsfs/protect/internal/disk$, mopsfs/protect/internal/wire$]
          deny: *later
        memory:
          list-mode: lax
          files: ["${base-path}/protect/internal/memory/**", "!$test"]
          allow: [mopsfs/protect/internal/disk$, mopsfs/protect/internal/journal$, mopsfs/protect/internal/schema$]
          deny: *later
        ledger:
          list-mode: lax
          files: ["${base-path}/protect/internal/ledger/**", "!$test"]
          allow: [mopsfs/protect/internal/disk$, mopsfs/protect/internal/journal$, mopsfs/protect/internal/wire$,
            mopsfs/protect/internal/cache$, mopsfs/protect/internal/schema$, mopsfs/protect/internal/index$, mopsfs/protect/internal/memory$]
          deny: *later
        objects:
          list-mode: lax
          files: ["${base-path}/protect/internal/objects/**", "!$test"]
          allow: [mopsfs/protect/internal/disk$, mopsfs/protect/internal/journal$, mopsfs/protect/internal/ledger$,
            mopsfs/protect/internal/chunk$, mopsfs/protect/internal/wire$]
          deny: *later
        rules:
          list-mode: lax
          files: ["${base-path}/protect/internal/rules/**", "!$test"]
          allow: [mopsfs/protect/internal/disk$, mopsfs/protect/internal/journal$, mopsfs/protect/internal/ledger$,
            mopsfs/protect/internal/objects$, mopsfs/protect/internal/wire$]
          deny: *later
        drafts:
          list-mode: lax
          files: ["${base-path}/protect/internal/drafts/**", "!$test"]
          allow: [mopsfs/protect/internal/disk$, mopsfs/protect/internal/journal$, mopsfs/protect/internal/ledger$,
            mopsfs/protect/internal/objects$, mopsfs/protect/internal/rules$, mopsfs/protect/internal/wire$]
          deny: *later
        guard:
          list-mode: lax
          files: ["${base-path}/protect/internal/guard/**", "!$test"]
          allow: [mopsfs/protect/internal/disk$, mopsfs/protect/internal/ledger$, mopsfs/protect/internal/rules$,
            mopsfs/protect/internal/drafts$]
          deny: *later
        view:
          list-mode: lax
          files: ["${base-path}/protect/internal/view/**", "!$test"]
          allow: [mopsfs/protect/internal/disk$, mopsfs/protect/internal/ledger$, mopsfs/protect/internal/objects$,
            mopsfs/protect/internal/rules$, mopsfs/protect/internal/drafts$]
          deny: *later
        queue:
          list-mode: lax
          files: ["${base-path}/protect/internal/queue/**", "!$test"]
          allow: [mopsfs/protect/internal/disk$, mopsfs/protect/internal/ledger$, mopsfs/protect/internal/objects$,
            mopsfs/protect/internal/drafts$, mopsfs/protect/internal/guard$, mopsfs/protect/internal/view$]
          deny: *later
        tree:
          list-mode: lax
          files: ["${base-path}/protect/internal/tree/**", "!$test"]
          allow: [mopsfs/protect/internal/disk$, mopsfs/protect/internal/journal$, mopsfs/protect/internal/ledger$,
            mopsfs/protect/internal/objects$, mopsfs/protect/internal/rules$, mopsfs/protect/internal/drafts$,
            mopsfs/protect/internal/chunk$, mopsfs/protect/internal/sqlite$, mopsfs/protect/internal/wire$,
            mopsfs/protect/internal/guard$, mopsfs/protect/internal/view$, mopsfs/protect/internal/queue$]
          deny: *later
        compact:
          list-mode: lax
          files: ["${base-path}/protect/internal/compact/**", "!$test"]
          allow: [mopsfs/protect/internal/disk$, mopsfs/protect/internal/chunk$, mopsfs/protect/internal/journal$,
            mopsfs/protect/internal/ledger$, mopsfs/protect/internal/objects$, mopsfs/protect/internal/tree$]
          deny: *later
        usage:
          list-mode: lax
          files: ["${base-path}/protect/internal/usage/**", "!$test"]
          allow: [mopsfs/protect/internal/disk$, mopsfs/protect/internal/chunk$, mopsfs/protect/internal/journal$,
            mopsfs/protect/internal/ledger$, mopsfs/protect/internal/objects$, mopsfs/protect/internal/tree$, mopsfs/protect/status$]
          deny: *later
        sqlite:
          list-mode: lax
          files: ["${base-path}/protect/internal/sqlite/**", "!$test"]
          deny: *later
        checkpoint:
          list-mode: lax
          files: ["${base-path}/protect/internal/checkpoint/**", "!$test"]
          allow: [mopsfs/protect/internal/disk$, mopsfs/protect/internal/ledger$, mopsfs/protect/internal/objects$,
            mopsfs/protect/internal/drafts$, mopsfs/protect/internal/tree$, mopsfs/protect/internal/sqlite$,
            mopsfs/protect/internal/queue$]
          deny: *later
        attest:
          list-mode: lax
          files: ["${base-path}/protect/internal/attest/**", "!$test"]
          allow: [mopsfs/protect/internal/disk$, mopsfs/protect/internal/journal$, mopsfs/protect/internal/ledger$,
            mopsfs/protect/internal/objects$, mopsfs/protect/internal/rules$, mopsfs/protect/internal/drafts$,
            mopsfs/protect/internal/tree$, mopsfs/protect/internal/checkpoint$, mopsfs/protect/internal/sqlite$,
            mopsfs/protect/internal/wire$,
            mopsfs/protect/internal/queue$]
          deny: *later
        attrs:
          list-mode: lax
          files: ["${base-path}/protect/internal/attrs/**", "!$test"]
          allow: [mopsfs/protect/internal/disk$, mopsfs/protect/internal/ledger$, mopsfs/protect/internal/rules$,
            mopsfs/protect/internal/drafts$, mopsfs/protect/internal/tree$, mopsfs/protect/internal/attest$,
            mopsfs/protect/internal/wire$,
            mopsfs/protect/internal/queue$]
          deny: *later
        priors:
          list-mode: lax
          files: ["${base-path}/protect/internal/priors/**", "!$test"]
          allow: [mopsfs/protect/internal/disk$, mopsfs/protect/internal/ledger$, mopsfs/protect/internal/objects$,
            mopsfs/protect/internal/rules$, mopsfs/protect/internal/drafts$, mopsfs/protect/internal/tree$,
            mopsfs/protect/internal/attest$]
          deny: *later
        renew:
          list-mode: lax
          files: ["${base-path}/protect/internal/renew/**", "!$test"]
          allow: [mopsfs/protect/internal/disk$, mopsfs/protect/internal/journal$, mopsfs/protect/internal/ledger$,
            mopsfs/protect/internal/objects$, mopsfs/protect/internal/rules$, mopsfs/protect/internal/drafts$,
            mopsfs/protect/internal/tree$, mopsfs/protect/internal/attest$, mopsfs/protect/internal/wire$]
          deny: *later
        outside:
          list-mode: lax
          files: ["${base-path}/protect/internal/outside/**", "!$test"]
          allow: [mopsfs/protect/internal/ledger$, mopsfs/protect/internal/rules$, mopsfs/protect/internal/attest$]
          deny: *later
        retention:
          list-mode: lax
          files: ["${base-path}/protect/internal/retention/**", "!$test"]
          allow: [mopsfs/protect/internal/disk$, mopsfs/protect/internal/journal$, mopsfs/protect/internal/ledger$,
            mopsfs/protect/internal/objects$, mopsfs/protect/internal/rules$, mopsfs/protect/internal/tree$,
            mopsfs/protect/internal/attest$]
          deny: *later
        check:
          list-mode: lax
          files: ["${base-path}/protect/internal/check/**", "!$test"]
          allow: [mopsfs/protect/internal/disk$, mopsfs/protect/internal/journal$, mopsfs/protect/internal/ledger$,
            mopsfs/protect/internal/objects$, mopsfs/protect/internal/rules$, mopsfs/protect/internal/drafts$,
            mopsfs/protect/internal/tree$, mopsfs/protect/internal/attest$, mopsfs/protect/internal/renew$,
            mopsfs/protect/internal/cache$, mopsfs/protect/internal/wire$, mopsfs/protect/status$]
          deny: *later
        signers:
          list-mode: lax
          files: ["${base-path}/protect/internal/signers/**", "!$test"]
          allow: [mopsfs/protect/internal/disk$, mopsfs/protect/internal/cache$, mopsfs/protect/internal/ledger$,
            mopsfs/protect/internal/objects$, mopsfs/protect/internal/tree$, mopsfs/protect/internal/attest$,
            mopsfs/protect/internal/check$, mopsfs/protect/status$]
          deny: *later
        past:
          list-mode: lax
          files: ["${base-path}/protect/internal/past/**", "!$test"]
          allow: [mopsfs/protect/internal/disk$, mopsfs/protect/internal/ledger$, mopsfs/protect/internal/objects$,
            mopsfs/protect/internal/rules$, mopsfs/protect/internal/drafts$, mopsfs/protect/internal/tree$,
            mopsfs/protect/internal/attest$, mopsfs/protect/internal/attrs$, mopsfs/protect/internal/check$, mopsfs/protect/status$,
            mopsfs/protect/internal/view$]
          deny: *later
        encrypted:
          list-mode: lax
          files: ["${base-path}/protect/internal/encrypted/**", "!$test"]
          allow: [mopsfs/protect/internal/remote$]
          deny: *later
        layout:
          list-mode: lax
          files: ["${base-path}/protect/internal/layout/**", "!$test"]
          allow: [mopsfs/protect/internal/disk$, mopsfs/protect/internal/journal$, mopsfs/protect/internal/schema$,
            mopsfs/protect/internal/remote$, mopsfs/protect/internal/encrypted$]
          deny: *later
        packed:
          list-mode: lax
          files: ["${base-path}/protect/internal/packed/**", "!$test"]
          allow: [mopsfs/protect/internal/chunk$, mopsfs/protect/internal/ledger$, mopsfs/protect/internal/remote$,
            mopsfs/protect/internal/layout$]
          deny: *later
        replica:
          list-mode: lax
          files: ["${base-path}/protect/internal/replica/**", "!$test"]
          allow: [mopsfs/protect/internal/disk$, mopsfs/protect/internal/journal$, mopsfs/protect/internal/ledger$,
            mopsfs/protect/internal/objects$, mopsfs/protect/internal/rules$, mopsfs/protect/internal/drafts$,
            mopsfs/protect/internal/tree$, mopsfs/protect/internal/attest$, mopsfs/protect/internal/renew$,
            mopsfs/protect/internal/check$, mopsfs/protect/internal/chunk$, mopsfs/protect/internal/wire$, mopsfs/protect/status$,
            mopsfs/protect/internal/remote$, mopsfs/protect/internal/attrs$,
            mopsfs/protect/internal/view$, mopsfs/protect/internal/memory$,
            mopsfs/protect/internal/encrypted$, mopsfs/protect/internal/layout$, mopsfs/protect/internal/packed$]
          deny: *later
        fs:
          list-mode: lax
          files: ["${base-path}/fs/**"]
          allow: [mopsfs/evidence, mopsfs/protect, mopsfs/fs]
          deny:
            - {pkg: mopsfs, desc: fs imports only protect and evidence}
            - {pkg: crypto, desc: fs knows no cryptography}
  exclusions:
    rules:
      - linters: [forbidigo]
        path-except: ^protect/
      - linters: [forbidigo]
        path: ^protect/internal/(disk|testparts)/|_test\.go$
      - linters: [forbidigo]
        text: use of `(unix\.([A-Z][A-Z0-9_]+|Stat_t|Statfs_t|Timespec|Gete[ug]id|NsecToTimespec|TimeToTimespec)|os\.(ErrClosed|Root|Getenv))[.`]

formatters:
  enable: [gofmt]

run:
  timeout: 10m
