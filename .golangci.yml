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
        repoadapter:
          list-mode: lax
          files: ["**/repoadapter/**", "!$test"]
          allow:
            - github.com/restic-rush/restic-rush/repoadapter/internal/jsonscan
            - github.com/restic-rush/restic-rush/internal/kernel/
            - github.com/restic-rush/restic-rush/repoadapter/internal/metacache
            - github.com/restic-rush/restic-rush/planner/recipe
            - github.com/restic-rush/restic-rush/repoadapter/
          deny:
            - { pkg: github.com/restic-rush/restic-rush/, desc: the adapter knows nothing of plans or targets }
        ssd:
          list-mode: lax
          files: ["**/ssd/**", "!$test"]
          deny:
            - { pkg: github.com/restic-rush/restic-rush/, desc: the stage holds opaque chunks }
        engine:
          list-mode: lax
          files: ["**/internal/engine/**", "**/internal/catalog/**", "!$test"]
          deny:
            - { pkg: github.com/restic-rush/restic-rush/internal/source/session, desc: the session drives these }
            - { pkg: github.com/restic-rush/restic-rush/internal/command/restore, desc: sinks are behind an interface }
formatters:
  enable: [gofmt]
issues:
  max-issues-per-linter: 0
  max-same-issues: 0
