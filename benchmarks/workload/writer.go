package workload

import (
	"context"
	"crypto/sha256"
	"encoding/binary"
	"encoding/hex"
	"encoding/json"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"time"

	"github.com/klauspost/compress/zstd"

	"github.com/restic-rush/restic-rush/internal/kernel/polyaes"
)

const (
	// The synthetic chunks are tiny or compress very well. Closing a pack early
	// keeps the number of packs, and so restic's parallelism, nearer to real use.
	packBlobs      = 500
	packPlainBytes = 32 * mib
	indexBlobs     = 50_000 // as restic has it
	compressedJSON = 2      // the first byte of a compressed index or snapshot
)

// blobKind has a kind's name in the index, and its type, when compressed, in a pack's header.
type blobKind struct {
	name   string
	header byte
}

var dataBlob, treeBlob = blobKind{"data", 2}, blobKind{"tree", 3}

type indexedBlob struct {
	ID                 string `json:"id"`
	Type               string `json:"type"`
	Offset             int    `json:"offset"`
	Length             int    `json:"length"`
	UncompressedLength int    `json:"uncompressed_length"`
}

type indexedPack struct {
	ID    string        `json:"id"`
	Blobs []indexedBlob `json:"blobs"`
}

type openPack struct {
	body, header []byte
	blobs        []indexedBlob
	plainBytes   int
}

type node struct {
	Name       string      `json:"name"`
	Type       string      `json:"type"`
	Mode       fs.FileMode `json:"mode"`
	ModTime    time.Time   `json:"mtime"`
	AccessTime time.Time   `json:"atime"`
	ChangeTime time.Time   `json:"ctime"`
	UID        int         `json:"uid"`
	GID        int         `json:"gid"`
	User       string      `json:"user"`
	Group      string      `json:"group"`
	Inode      int         `json:"inode"`
	DeviceID   int         `json:"device_id"`
	Size       int64       `json:"size,omitempty"`
	Links      int         `json:"links,omitempty"`
	Content    []string    `json:"content"`
	Subtree    string      `json:"subtree,omitempty"`
}

// writer adds one snapshot to a repository of format 2. It takes every blob to be
// new. After an error it writes nothing more, and commit reports that.
type writer struct {
	ctx        context.Context
	dir        string
	key        *polyaes.Key
	zstd       *zstd.Encoder
	compressed []byte
	open       map[blobKind]*openPack
	unindexed  []indexedPack
	pending    int // blobs in unindexed
	inodes     int
	err        error
}

func newWriter(ctx context.Context, repo Repo) (*writer, error) {
	key, err := repo.Key(ctx)
	if err != nil {
		return nil, err
	}
	encoder, err := zstd.NewWriter(nil, zstd.WithEncoderLevel(zstd.SpeedFastest), zstd.WithEncoderCRC(false),
		zstd.WithEncoderConcurrency(1), zstd.WithWindowSize(512<<10))
	return &writer{ctx: ctx, dir: repo.Dir, key: key, zstd: encoder, open: map[blobKind]*openPack{dataBlob: {}, treeBlob: {}}}, err
}

func (w *writer) blob(kind blobKind, plain []byte) string {
	if w.err != nil {
		return ""
	}
	sum := sha256.Sum256(plain)
	w.compressed = w.zstd.EncodeAll(plain, w.compressed[:0])
	id, sealed, pack := hex.EncodeToString(sum[:]), w.key.Seal(w.compressed), w.open[kind]
	pack.blobs = append(pack.blobs, indexedBlob{id, kind.name, len(pack.body), len(sealed), len(plain)})
	pack.body, pack.plainBytes = append(pack.body, sealed...), pack.plainBytes+len(plain)
	pack.header = binary.LittleEndian.AppendUint32(append(pack.header, kind.header), uint32(len(sealed)))
	pack.header = append(binary.LittleEndian.AppendUint32(pack.header, uint32(len(plain))), sum[:]...)
	if len(pack.blobs) >= packBlobs || pack.plainBytes >= packPlainBytes {
		w.closePack(pack)
	}
	return id
}

func (w *writer) closePack(pack *openPack) {
	if len(pack.blobs) == 0 {
		return
	}
	header := w.key.Seal(pack.header)
	id := w.store("data", binary.LittleEndian.AppendUint32(append(pack.body, header...), uint32(len(header))))
	w.unindexed, w.pending = append(w.unindexed, indexedPack{id, pack.blobs}), w.pending+len(pack.blobs)
	*pack = openPack{body: pack.body[:0], header: pack.header[:0]}
	if w.pending >= indexBlobs {
		w.closeIndex()
	}
}

func (w *writer) closeIndex() {
	if w.pending > 0 {
		w.storeJSON("index", w.checked(json.Marshal(map[string][]indexedPack{"packs": w.unindexed})))
	}
	w.unindexed, w.pending = nil, 0
}

func (w *writer) checked(data []byte, err error) []byte {
	w.err = errors.Join(w.err, err)
	return data
}

func (w *writer) storeJSON(dir string, text []byte) {
	w.store(dir, w.key.Seal(w.zstd.EncodeAll(text, []byte{compressedJSON})))
}

func (w *writer) store(dir string, data []byte) string {
	sum := sha256.Sum256(data)
	name := hex.EncodeToString(sum[:])
	if dir == "data" {
		dir = filepath.Join(dir, name[:2])
	}
	if w.err == nil {
		w.err = errors.Join(w.ctx.Err(), os.WriteFile(filepath.Join(w.dir, dir, name), data, 0o400))
	}
	return name
}

func (w *writer) node(name, kind string, mode fs.FileMode) node {
	w.inodes++
	when := time.Date(2024, 1, 1, 0, 0, 0, 0, time.UTC).Add(time.Duration(w.inodes) * 1_234_567_891)
	return node{
		Name: name, Type: kind, Mode: mode, ModTime: when, AccessTime: when, ChangeTime: when,
		UID: os.Getuid(), GID: os.Getgid(), User: "bench", Group: "bench", Inode: w.inodes, DeviceID: 2049,
	}
}

// file has that many chunks, each the next result of chunk.
func (w *writer) file(name string, chunks int, chunk func() []byte) node {
	n := w.node(name, "file", 0o644)
	n.Links = 1
	for range chunks {
		data := chunk()
		n.Content, n.Size = append(n.Content, w.blob(dataBlob, data)), n.Size+int64(len(data))
	}
	return n
}

// directory takes its entries sorted by name.
func (w *writer) directory(name string, entries []node) node {
	n := w.node(name, "dir", fs.ModeDir|0o755)
	n.Subtree = w.blob(treeBlob, append(w.checked(json.Marshal(map[string][]node{"nodes": entries})), '\n'))
	return n
}

func (w *writer) commit(entries []node) error {
	root := w.directory("", entries)
	w.closePack(w.open[dataBlob])
	w.closePack(w.open[treeBlob])
	w.closeIndex()
	w.storeJSON("snapshots", w.checked(json.Marshal(struct {
		Time     time.Time `json:"time"`
		Tree     string    `json:"tree"`
		Paths    []string  `json:"paths"`
		Hostname string    `json:"hostname"`
	}{time.Now(), root.Subtree, []string{"/"}, "bench"})))
	return w.err
}
