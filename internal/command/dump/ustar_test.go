package dump

import (
	"bytes"
	"io/fs"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/restic-rush/restic-rush/repoadapter"
)

func TestPlainHeaderEqualsTheLibrarys(t *testing.T) {
	text := func(limit int) *rapid.Generator[string] {
		return rapid.OneOf(rapid.StringMatching(`[a-z\x7f]{1,8}`), rapid.StringMatching(`[a-z]{1,8}`), rapid.StringMatching(`[aé\x00]{1,2}`),
			rapid.Map(rapid.IntRange(limit-2, limit+1), func(n int) string { return strings.Repeat("x", n) }))
	}
	plain := 0
	for seed := range 3000 {
		m := rapid.Custom(func(t *rapid.T) *member {
			return &member{
				dir:  rapid.SampledFrom([]string{"", "a/"}).Draw(t, "dir"),
				size: rapid.Uint64Max(1<<33).Draw(t, "size"),
				node: &repoadapter.Node{
					Name: text(100).Draw(t, "name"), Mode: fs.FileMode(rapid.Uint32().Draw(t, "mode")),
					Type:    repoadapter.NodeType(rapid.IntRange(0, int(repoadapter.Socket)).Draw(t, "type")),
					Size:    rapid.Uint64Max(9).Draw(t, "recorded size"),
					ModTime: repoadapter.Timestamp{Sec: rapid.Int64Range(-2, 1<<33).Draw(t, "sec"), Nsec: rapid.SampledFrom([]int32{0, 5e8 - 1, 5e8, 1e9 - 1}).Draw(t, "nsec")},
					Owner:   &repoadapter.Owner{UID: rapid.Uint32Max(1<<21).Draw(t, "uid"), GID: rapid.Uint32Max(1<<21).Draw(t, "gid"), User: text(32).Draw(t, "user"), Group: text(32).Draw(t, "group")},
					Extra:   &repoadapter.Extra{LinkTarget: text(100).Draw(t, "link")},
				},
			}
		}).Example(seed)
		var block [blockSize]byte
		if !plainHeader(&block, m) {
			continue
		}
		plain++
		if want, err := libraryHeader(m); err != nil || !bytes.Equal(block[:], want) {
			t.Fatalf("%+v: %v\ngot  %q\nwant %q", m.node, err, block, want)
		}
	}
	if plain < 300 {
		t.Errorf("only %d headers were plain", plain)
	}
}

func BenchmarkHeader(b *testing.B) {
	m := &member{dir: "src/net/http/", size: 12345, node: &repoadapter.Node{
		Name: "server.go", Type: repoadapter.File, Mode: 0o644, ModTime: repoadapter.Timestamp{Sec: 1.7e9},
		Owner: &repoadapter.Owner{User: "root", Group: "root"}, Extra: &repoadapter.Extra{},
	}}
	b.Run("plain", func(b *testing.B) {
		var block [blockSize]byte
		for b.Loop() {
			plainHeader(&block, m)
		}
	})
	b.Run("library", func(b *testing.B) {
		for b.Loop() {
			_, _ = libraryHeader(m)
		}
	})
}

func FuzzACLText(f *testing.F) {
	f.Add([]byte(aclVersion + "\x02\x00\x05\x00\xe8\x03\x00\x00"))
	f.Add([]byte(aclVersion + "\x03"))
	f.Fuzz(func(t *testing.T, stored []byte) {
		if text, ok := aclText(stored); ok && strings.Count(text, "\n") != len(stored)/aclEntrySize {
			t.Errorf("%x gave %q", stored, text)
		}
	})
}

func TestTheLargestIDsAreKept(t *testing.T) {
	const decoy = "18 uid=2147483647\n"
	header, err := libraryHeader(&member{node: &repoadapter.Node{
		Name: decoy + "é", Type: repoadapter.File, Owner: &repoadapter.Owner{UID: 4294967294, GID: 1 << 31}, Extra: &repoadapter.Extra{},
	}})
	want := "18 gid=2147483648\n29 path=" + decoy + "é\n18 uid=4294967294\n\x00"
	if err != nil || !bytes.HasPrefix(header[blockSize:], []byte(want)) {
		t.Errorf("got %q, %v; want %q", header, err, want)
	}
}
