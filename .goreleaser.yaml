# docs/install.md says how to make a release.
version: 2
project_name: restic-rush
dist: dist/release

# For the hook too. They override the builder's own settings, which would change the program.
env: [CGO_ENABLED=0, GOFLAGS=-trimpath, GOWORK=off]

before:
  hooks:
    - packaging/extras {{ .Version }} dist/extras

builds:
  - main: ./cmd/restic-rush
    ldflags: -s -w -X main.version={{ .Version }}
    mod_timestamp: "{{ .CommitTimestamp }}"
    targets:
      - linux_amd64_v1
      - linux_arm64_v8.0
      - linux_386_sse2
      - linux_arm_6
      - darwin_amd64_v1
      - darwin_arm64_v8.0
      - freebsd_amd64_v1
      - freebsd_arm64_v8.0
      - windows_amd64_v1

archives:
  - name_template: "{{ .ProjectName }}_{{ .Version }}_{{ .Os }}_{{ .Arch }}"
    wrap_in_directory: true
    format_overrides:
      - { goos: windows, formats: [zip] }
    builds_info: { owner: root, group: root, mode: 0755, mtime: "{{ .CommitDate }}" }
    files:
      - src: LICENSE
        info: &archived { owner: root, group: root, mode: 0644, mtime: "{{ .CommitDate }}" }
      - { src: README.md, info: *archived }
      - { src: docs, info: *archived }
      - { src: dist/extras/THIRD-PARTY-LICENSES, strip_parent: true, info: *archived }
      - { src: dist/extras/restic-rush.1, strip_parent: true, info: *archived }
      - { src: dist/extras/completions, dst: completions, info: *archived }

nfpms:
  - formats: [deb, rpm, apk]
    file_name_template: "{{ .PackageName }}_{{ .Version }}_{{ .Arch }}"
    maintainer: The restic-rush authors
    homepage: https://github.com/restic-rush/restic-rush
    license: BSD-2-Clause
    section: utils
    priority: optional
    description: |-
      fast restores from restic repositories
      restic-rush restores from existing restic repositories, with restic's flags.
      It hands the commands that it lacks to restic, and is installed beside it.
    recommends: [ca-certificates, fuse3]
    suggests: [restic, rclone]
    overrides:
      deb: { suggests: [restic, rclone, openssh-client] }
    mtime: "{{ .CommitDate }}"
    rpm: { buildhost: localhost }
    contents:
      - src: dist/extras/restic-rush.1.gz
        dst: /usr/share/man/man1/restic-rush.1.gz
        file_info: &packaged { mode: 0644 }
      - { src: dist/extras/completions/restic-rush.bash, dst: /usr/share/bash-completion/completions/restic-rush, file_info: *packaged }
      - { src: dist/extras/completions/restic-rush.fish, dst: /usr/share/fish/vendor_completions.d/restic-rush.fish, file_info: *packaged }
      - { src: dist/extras/completions/_restic-rush, dst: /usr/share/zsh/vendor-completions/_restic-rush, packager: deb, file_info: *packaged }
      - { src: dist/extras/completions/_restic-rush, dst: /usr/share/zsh/site-functions/_restic-rush, packager: rpm, file_info: *packaged }
      - { src: dist/extras/completions/_restic-rush, dst: /usr/share/zsh/site-functions/_restic-rush, packager: apk, file_info: *packaged }
      - { src: dist/extras/THIRD-PARTY-LICENSES, dst: /usr/share/doc/restic-rush/THIRD-PARTY-LICENSES, file_info: *packaged }
      - { src: LICENSE, dst: /usr/share/doc/restic-rush/copyright, file_info: *packaged }
      - { src: README.md, dst: /usr/share/doc/restic-rush/README.md, file_info: *packaged }
      - { src: docs, dst: /usr/share/doc/restic-rush/docs, file_info: *packaged }

checksum:
  name_template: SHA256SUMS

changelog:
  disable: true

release:
  disable: true
