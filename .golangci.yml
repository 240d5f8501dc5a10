version: "2"
linters:
  enable: [depguard, errorlint, misspell, nolintlint, revive, unconvert, unparam]
  settings:
    nolintlint:
      allow-unused: true # Some only apply to another operating system.
      require-explanation: true
      require-specific: true
    depguard:
      rules:
        # Imports point one way: see docs/architecture.md.
        pure:
          list-mode: strict
          files: ["**/planner/**", "**/cache/**", "!$test"]
          allow:
            - $gostd
            - github.com/dgraph-io/ristretto/v2
            - github.com/restic-rush/restic-rush/cache
            - github.com/restic-rush/restic-rush/planner/recipe
          deny:
            - { pkg: os, desc: planning does no I/O }
            - { pkg: net, desc: planning does no I/O }
        base:
          list-mode: lax
          files: ["**/internal/base/**", "!$test"]
          allow:
            - github.com/restic-rush/restic-rush/internal/base/
          deny:
            - { pkg: github.com/restic-rush/restic-rush/, desc: base is the lowest layer }
        kernel:
          list-mode: lax
          files: ["**/internal/kernel/**", "!$test"]
          allow:
            - github.com/restic-rush/restic-rush/internal/kernel
          deny:
            - { pkg: github.com/restic-rush/restic-rush/, desc: kernels only compute }
        repoadapter:
          list-mode: lax
          files: ["**/repoadapter/**", "!$test"]
          allow:
            - github.com/restic-rush/restic-rush/internal/base/
            - github.com/restic-rush/restic-rush/internal/kernel/
            - github.com/restic-rush/restic-rush/planner/recipe
            - github.com/restic-rush/restic-rush/repoadapter/
          deny:
            - { pkg: github.com/restic-rush/restic-rush/, desc: the adapter knows nothing of plans or targets }
        ssd:
          list-mode: lax
          files: ["**/ssd/**", "!$test"]
          allow:
            - github.com/restic-rush/restic-rush/internal/base/
          deny:
            - { pkg: github.com/restic-rush/restic-rush/, desc: the stage holds opaque chunks }
        cli:
          list-mode: lax
          files: ["**/internal/cli/**", "!$test"]
          allow:
            - github.com/restic-rush/restic-rush/internal/base/
            - github.com/restic-rush/restic-rush/internal/cli/
          deny:
            - { pkg: github.com/restic-rush/restic-rush/, desc: cli knows no repository }
        pipeline:
          list-mode: lax
          files: ["**/internal/pipeline/**", "!$test"]
          allow:
            - github.com/restic-rush/restic-rush/internal/base/
            - github.com/restic-rush/restic-rush/internal/kernel
            - github.com/restic-rush/restic-rush/planner
            - github.com/restic-rush/restic-rush/repoadapter
            - github.com/restic-rush/restic-rush/internal/pipeline/
          deny:
            - { pkg: github.com/restic-rush/restic-rush/, desc: sources drive the pipeline and sinks are behind an interface }
        source:
          list-mode: lax
          files: ["**/internal/source/**", "!$test"]
          allow:
            - github.com/restic-rush/restic-rush/internal/base/
            - github.com/restic-rush/restic-rush/internal/kernel
            - github.com/restic-rush/restic-rush/planner
            - github.com/restic-rush/restic-rush/repoadapter
            - github.com/restic-rush/restic-rush/internal/pipeline/
            - github.com/restic-rush/restic-rush/internal/source/
            - github.com/restic-rush/restic-rush/ssd
          deny:
            - { pkg: github.com/restic-rush/restic-rush/, desc: a source knows no target and no command }
        target:
          list-mode: lax
          files: ["**/internal/target/**", "!$test"]
          allow:
            - github.com/restic-rush/restic-rush/internal/base/
            - github.com/restic-rush/restic-rush/internal/kernel
            - github.com/restic-rush/restic-rush/planner
            - github.com/restic-rush/restic-rush/repoadapter
            - github.com/restic-rush/restic-rush/internal/pipeline/
            - github.com/restic-rush/restic-rush/internal/source/
            - github.com/restic-rush/restic-rush/internal/target
          deny:
            - { pkg: github.com/restic-rush/restic-rush/, desc: the target knows no command }
        command:
          list-mode: lax
          files: ["**/internal/command/**", "**/cmd/**", "!$test"]
          deny:
            - { pkg: github.com/restic-rush/restic-rush/internal/testkit, desc: only tests and benchmarks use the test kit }
formatters:
  enable: [gofmt]
issues:
  max-issues-per-linter: 0
  max-same-issues: 0
