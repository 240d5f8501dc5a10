package repoadapter

import (
	"encoding/json"
	"fmt"
	"strconv"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/restic-rush/restic-rush/repoadapter/internal/blobtable"
)

var (
	idA, idB = strings.Repeat("a1", 32), strings.Repeat("b2", 32)

	sampleIndex = `{"supersedes":["x"],"packs":[{"blobs":[
		{"id":"` + idA + `","type":"data","offset":0,"length":40,"uncompressed_length":100,"new":{"a":[1]}},
		{"id":"` + idA + `","type":"tree","offset":40,"length":50}],"id":"` + idB + `"}]}`

	sampleTree = `{"later":1,"nodes":[
		{"name":"tab\\t\\xe9\u00e9","type":"file","mode":420,"mtime":"2300-01-01T02:00:00.5+02:00","uid":1,"gid":2,"user":"u","links":2,"inode":7,
		 "size":100,"content":["` + idA + `"],"extended_attributes":[{"name":"user.a","value":"AP8="},{"name":"user.b","value":null}],
		 "generic_attributes":{"x":[{"y":"}"}]}},
		{"name":"d","type":"dir","content":null,"subtree":"` + idA + `"},
		{"linktarget_raw":"/w==","name":"l","type":"symlink","linktarget":"\ufffd"},
		{"name":"lost","type":"file","content":["` + idB + `"]}]}`
)

func indexOf(t testing.TB, text string) (*Index, int) {
	t.Helper()
	var p indexParser
	if p.parse([]byte(text)) != nil {
		return nil, 0
	}
	builder := new(blobtable.Store).NewBuilder()
	must(t, builder.Add("sample", p.packs, p.entries, p.refused))
	table, err := builder.Finish()
	must(t, err)
	ix := &Index{}
	must(t, ix.add(nil, table, indexFiles))
	return ix, p.refused
}

func TestParseIndex(t *testing.T) {
	id, _ := parseID([]byte(idA))
	for _, text := range []string{sampleIndex, sampleIndex[strings.Index(sampleIndex, `[{"blobs"`) : len(sampleIndex)-1]} {
		ix, _ := indexOf(t, text)
		got := []Location{ix.Locate(ix.Data(id)), ix.Locate(ix.tree(id))}
		want := []Location{{Stored: 40, Size: 100, Compressed: true}, {Offset: 40, Stored: 50, Size: 18}}
		if diff := cmp.Diff(want, got); diff != "" || ix.Pack(0).ID.String() != idB || ix.Pack(0).End != 90 {
			t.Errorf("pack %+v\n%s", ix.Pack(0), diff)
		}
	}
	for _, impossible := range []string{`"offset":4294967290,"length":40`, `"offset":0,"length":31`, `"offset":0,"length":999999999`} {
		if ix, refused := indexOf(t, strings.Replace(sampleIndex, `"offset":0,"length":40`, impossible, 1)); refused != 1 || ix.Data(id) != NoBlob {
			t.Errorf("%s was accepted", impossible)
		}
	}
}

func TestParseTree(t *testing.T) {
	ix, _ := indexOf(t, sampleIndex)
	nodes, err := new(treeParser).parse(ix, []byte(sampleTree))
	must(t, err)
	want := Node{
		Name: "tab\t\xe9é", Type: File, Mode: 0o644, Size: 100, Content: []Blob{0}, Subtree: NoBlob, Owner: &Owner{1, 2, "u", ""},
		ModTime: Timestamp{10413792000, 5e8, 7200},
		Extra:   &Extra{HardLink: &Inode{Number: 7}, Xattrs: []Xattr{{"user.a", []byte{0, 255}}, {"user.b", nil}}},
	}
	if diff := cmp.Diff(want, nodes[0]); diff != "" {
		t.Error(diff)
	}
	if nodes[1].Subtree != 1 || nodes[2].Extra.LinkTarget != "\xff" || !IsDamage(nodes[3].Extra.Missing) {
		t.Errorf("subtree %d, link %q, missing %v", nodes[1].Subtree, nodes[2].Extra.LinkTarget, nodes[3].Extra.Missing)
	}
	for end := range len(sampleTree) {
		if _, err := new(treeParser).parse(ix, []byte(sampleTree[:end])); !IsDamage(err) {
			t.Fatalf("a tree cut at byte %d: %v", end, err)
		}
	}
}

func FuzzIndex(f *testing.F) {
	f.Add(sampleIndex)
	f.Fuzz(func(t *testing.T, text string) {
		ix, _ := indexOf(t, text)
		if ix == nil {
			return
		}
		for b := range ix.DataBlobs() {
			l := ix.Locate(b)
			if ix.Data(ix.ID(b)) != b || l.Size > maxDataBlob || uint64(l.Offset)+uint64(l.Stored) > uint64(ix.Pack(l.Pack).End) {
				t.Errorf("blob %d is at %+v", b, l)
			}
		}
	})
}

func FuzzTree(f *testing.F) {
	ix, _ := indexOf(f, sampleIndex)
	f.Add(sampleTree)
	f.Fuzz(func(t *testing.T, text string) {
		nodes, _ := new(treeParser).parse(ix, []byte(text))
		for _, n := range nodes {
			unresolved := n.Type == Dir && n.Subtree == NoBlob
			for _, b := range n.Content {
				unresolved = unresolved || b == NoBlob
			}
			if n.Owner == nil || unresolved && n.Extra.Missing == nil {
				t.Errorf("node %+v", n)
			}
		}
	})
}

// FuzzName encodes a name as restic does.
func FuzzName(f *testing.F) {
	f.Add("a\"b\\c\n\xff\u2028<")
	f.Fuzz(func(t *testing.T, name string) {
		quoted := strconv.Quote(name)
		text, err := json.Marshal(quoted[1 : len(quoted)-1])
		must(t, err)
		nodes, err := new(treeParser).parse(nil, fmt.Appendf(nil, `{"nodes":[{"name":%s}]}`, text))
		if err != nil || nodes[0].Name != name {
			t.Errorf("%q came back as %+v, %v", name, nodes, err)
		}
	})
}

func FuzzKeyFile(f *testing.F) {
	f.Add(`{"kdf":"scrypt","N":16,"r":1,"p":2,"salt":"AAAA","data":"AAAA"}`)
	f.Fuzz(func(t *testing.T, text string) {
		key, err := parseKeyFile([]byte(text))
		if err != nil || key.N*key.R*key.P > 1<<12 {
			return
		}
		if master, err := key.open("password", 1<<20); master != nil || err != nil {
			t.Errorf("a made-up key gave %v, %v", master, err)
		}
	})
}

func FuzzSnapshot(f *testing.F) {
	f.Add(`{"time":"2020-01-01T00:00:00Z","tree":"` + idA + `","paths":["/"],"tags":["x"]}`)
	f.Fuzz(func(t *testing.T, text string) {
		snapshot, err := parseSnapshot([]byte(text))
		if err != nil && !IsDamage(err) || err == nil && !(SnapshotFilter{Hosts: []string{snapshot.Hostname}, Paths: snapshot.Paths}).matches(snapshot) {
			t.Errorf("%v, %v", snapshot, err)
		}
	})
}

func FuzzLock(f *testing.F) {
	f.Add(`{"time":"2020-01-01T00:00:00Z","exclusive":true,"pid":1}`)
	f.Fuzz(func(t *testing.T, text string) {
		if _, err := parseLock([]byte(text)); err != nil && !IsDamage(err) || err == nil && !json.Valid([]byte(text)) {
			t.Errorf("%v", err)
		}
	})
}

func TestTreeKeysMeanWhatTheyDoToRestic(t *testing.T) {
	ix, _ := indexOf(t, sampleIndex)
	want, err := new(treeParser).parse(ix, []byte(sampleTree))
	must(t, err)
	respelt := strings.NewReplacer(`"content"`, `"Content"`, `"name"`, `"NAME"`, `"links"`, "\"lin\u212a\u017f\"", `"value"`, `"valu\u0045"`)
	got, err := new(treeParser).parse(ix, []byte(respelt.Replace(sampleTree)))
	must(t, err)
	if diff := cmp.Diff(want[:3], got[:3]); diff != "" {
		t.Error(diff)
	}
	got, err = new(treeParser).parse(ix, []byte("{\"nodes\":[{\"name\":\"a\xff\xfe\",\"linktarget\":\"\xe9\"}]}"))
	if err != nil || got[0].Name != "a\ufffd\ufffd" || got[0].Extra.LinkTarget != "\ufffd" {
		t.Errorf("bytes that are not UTF-8 gave %+v, %v", got, err)
	}
	for once, twice := range map[string]string{
		`"size":100,`: `"size":100,"Content":[],`, `"uid":1,`: `"uid":1,"uid":1,`, `"later":1,`: `"nodes":[],`, `"value":null`: `"value":null,"name":"x"`,
	} {
		if _, err := new(treeParser).parse(ix, []byte(strings.Replace(sampleTree, once, twice, 1))); !IsDamage(err) {
			t.Errorf("%s: %v", twice, err)
		}
	}
}
