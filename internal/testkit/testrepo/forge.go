package testrepo

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/rand"
	"encoding/json"
	"io/fs"
	"testing"
	"time"

	"golang.org/x/crypto/poly1305" //nolint:staticcheck // restic's format is bare Poly1305-AES.
)

// seal encrypts with the libraries alone, so that it checks the product's own kernels.
func seal(t testing.TB, key, plain []byte) []byte {
	t.Helper()
	data, err := aes.NewCipher(key[:32])
	Must(t, err)
	mac, err := aes.NewCipher(key[32:48])
	Must(t, err)
	out := make([]byte, 16+len(plain)+16)
	iv, text := out[:16], out[16:16+len(plain)]
	_, _ = rand.Read(iv)
	cipher.NewCTR(data, iv).XORKeyStream(text, plain)
	var oneTime [32]byte
	copy(oneTime[:16], key[48:])
	mac.Encrypt(oneTime[16:], iv)
	poly1305.Sum((*[16]byte)(out[16+len(plain):]), text, &oneTime)
	return out
}

// Seal encrypts with the repository's master key.
func (r *Repo) Seal(t testing.TB, plain []byte) []byte {
	t.Helper()
	return seal(t, r.key, plain)
}

// Node is a tree entry as restic's JSON has it, for snapshots that restic would never make.
type Node struct {
	Name       string      `json:"name"`
	Type       string      `json:"type"`
	Mode       fs.FileMode `json:"mode"`
	ModTime    string      `json:"mtime,omitempty"`
	UID        int         `json:"uid"`
	GID        int         `json:"gid"`
	User       string      `json:"user,omitempty"`
	Size       int64       `json:"size"`
	Inode      int         `json:"inode,omitempty"`
	Links      int         `json:"links,omitempty"`
	LinkTarget string      `json:"linktarget,omitempty"`
	Content    []string    `json:"content"`
	Subtree    string      `json:"subtree,omitempty"`
}

// IndexEntry is a blob as an index file has it.
type IndexEntry struct {
	ID                 string `json:"id"`
	Type               string `json:"type"`
	Offset             int64  `json:"offset"`
	Length             int64  `json:"length"`
	UncompressedLength int64  `json:"uncompressed_length,omitempty"`
}

// Forger collects blobs for one pack, and writes them with an index and a snapshot.
type Forger struct {
	Entries []IndexEntry // may be edited before Commit

	t    testing.TB
	repo *Repo
	pack []byte
}

// Forge starts a forged snapshot.
func (r *Repo) Forge(t testing.TB) *Forger { return &Forger{t: t, repo: r} }

// Blob adds a blob of type "data" or "tree", and returns its ID.
func (f *Forger) Blob(kind string, plain []byte) string {
	sealed := f.repo.Seal(f.t, plain)
	id := hash(plain)
	f.Entries = append(f.Entries, IndexEntry{ID: id, Type: kind, Offset: int64(len(f.pack)), Length: int64(len(sealed))})
	f.pack = append(f.pack, sealed...)
	return id
}

// File returns a file node with one blob for each part.
func (f *Forger) File(name string, parts ...string) Node {
	node := Node{Name: name, Type: "file", Mode: 0o644, ModTime: "2020-01-01T00:00:00Z"}
	for _, part := range parts {
		node.Content = append(node.Content, f.Blob("data", []byte(part)))
		node.Size += int64(len(part))
	}
	return node
}

// WideFile returns a file of a little over 4 GiB, and by offset the only parts that are not zeros.
// They lie at its start, and across and after the borders of 2 and 4 GiB.
func (f *Forger) WideFile(name string) (Node, map[int64]string) {
	const stretch = 512 << 10 // as restic cuts zeros
	node, marks := f.File(name), map[int64]string{}
	zeros := f.Blob("data", make([]byte, stretch))
	for i, border := range []int64{0, 1 << 31, 1 << 32, 1<<32 + 4*stretch} {
		for ; node.Size+stretch < border; node.Size += stretch {
			node.Content = append(node.Content, zeros)
		}
		mark := Noise(byte(i), stretch+1)
		marks[node.Size] = string(mark)
		node.Content, node.Size = append(node.Content, f.Blob("data", mark)), node.Size+int64(len(mark))
	}
	return node, marks
}

// Dir returns a directory node that holds exactly these children, in this order.
func (f *Forger) Dir(name string, children ...Node) Node {
	tree := f.marshal(json.Marshal(map[string][]Node{"nodes": children}))
	return Node{Name: name, Type: "dir", Mode: fs.ModeDir | 0o755, ModTime: "2020-01-01T00:00:00Z", Subtree: f.Blob("tree", tree)}
}

// Commit makes the nodes the root of the latest snapshot, and returns the pack's name.
func (f *Forger) Commit(nodes ...Node) string {
	type pack struct {
		ID    string       `json:"id"`
		Blobs []IndexEntry `json:"blobs"`
	}
	type snapshot struct {
		Time  time.Time `json:"time"`
		Tree  string    `json:"tree"`
		Paths []string  `json:"paths"`
	}
	root := f.Dir("", nodes...).Subtree
	name := f.repo.Store(f.t, "data", f.pack)
	index := f.marshal(json.Marshal(map[string][]pack{"packs": {{name, f.Entries}}}))
	f.repo.Store(f.t, "index", f.repo.Seal(f.t, index))
	f.repo.Store(f.t, "snapshots", f.repo.Seal(f.t, f.marshal(json.Marshal(snapshot{time.Now(), root, []string{"/"}}))))
	return name
}

func (f *Forger) marshal(data []byte, err error) []byte {
	Must(f.t, err)
	return data
}
