package repoadapter

import (
	"bytes"
	"encoding/base64"
	"fmt"
	"io/fs"
	"slices"
	"strconv"
	"time"

	"github.com/restic-rush/restic-rush/repoadapter/internal/jsonscan"
)

var noExtra = &Extra{}

// treeParser decodes trees with three allocations each: nodes, names and content.
type treeParser struct {
	index   *Index
	names   []byte
	content []Blob
	ends    [][2]int // of each node's name and content
	owner   *Owner   // the last one, which the next node most likely shares

	statuses *[]Status // gets one for each node, unless it is nil

	keys         jsonscan.Keys
	lastTimeText []byte
	lastTime     Timestamp
}

func (p *treeParser) parse(ix *Index, data []byte) ([]Node, error) {
	p.index, p.names, p.content, p.ends, p.lastTimeText = ix, p.names[:0], p.content[:0], p.ends[:0], nil
	nodes := make([]Node, 0, likelyNodes(data))
	s := jsonscan.New(data)
	hasNodes := false
	for key := range s.Fields() {
		if string(key) != "nodes" {
			s.Skip()
			continue
		}
		if hasNodes {
			s.Fail("one list of nodes")
		}
		hasNodes = true
		for range s.Items() {
			nodes = append(nodes, Node{Subtree: NoBlob, Extra: noExtra})
			p.parseNode(s, &nodes[len(nodes)-1])
			p.ends = append(p.ends, [2]int{len(p.names), len(p.content)})
		}
	}
	if !hasNodes {
		s.Fail("a list of nodes")
	}
	if err := s.End(); err != nil {
		return nil, fmt.Errorf("%w: %w", ErrDamaged, err)
	}
	if cap(nodes) > len(nodes)+len(nodes)/8 {
		nodes = slices.Clone(nodes)
	}
	names, content := string(p.names), slices.Clone(p.content)
	var start [2]int
	for i, end := range p.ends {
		nodes[i].Name, nodes[i].Content = names[start[0]:end[0]], content[start[1]:end[1]:end[1]]
		start = end
	}
	return nodes, nil
}

// likelyNodes counts the objects within a tree, which are its nodes and their extended attributes.
func likelyNodes(tree []byte) int {
	const shortNode = 128
	return min(max(bytes.Count(tree, []byte{'{'})-1, 0), len(tree)/shortNode)
}

// nodeFields is what must be read in full before it is known whether to keep it.
type nodeFields struct {
	uid, gid              uint32
	user, group, rawLink  []byte
	links, inode, onDrive uint64
	changed               Timestamp
}

func (p *treeParser) parseNode(s *jsonscan.Scanner, n *Node) {
	var f nodeFields
	p.keys.Reset()
	for key := range s.Fields() {
		switch string(p.keys.Next(s, key)) {
		case "name":
			p.parseName(s)
		case "type":
			n.Type = parseNodeType(s.Text())
		case "mode":
			n.Mode = fs.FileMode(s.Uint32())
		case "mtime":
			n.ModTime = p.parseTime(s)
		case "atime":
			n.AccessTime = p.parseTime(s)
		case "ctime":
			if p.statuses == nil {
				s.Skip()
			} else {
				f.changed = p.parseTime(s)
			}
		case "uid":
			f.uid = s.Uint32()
		case "gid":
			f.gid = s.Uint32()
		case "user":
			f.user = s.Text()
		case "group":
			f.group = s.Text()
		case "inode":
			f.inode = s.Uint64()
		case "device_id":
			f.onDrive = s.Uint64()
		case "links":
			f.links = s.Uint64()
		case "size":
			n.Size = s.Uint64()
		case "content":
			p.parseContent(s, n)
		case "subtree":
			p.parseSubtree(s, n)
		case "linktarget":
			n.ownExtra().LinkTarget = string(s.ValidText())
		case "linktarget_raw":
			f.rawLink = scanBase64(s)
		case "device":
			n.ownExtra().Device = s.Uint64()
		case "extended_attributes":
			n.ownExtra().Xattrs = parseXattrs(s)
		default:
			s.Skip()
		}
	}
	p.complete(n, &f)
}

func (p *treeParser) complete(n *Node, f *nodeFields) {
	if o := p.owner; o == nil || o.UID != f.uid || o.GID != f.gid || o.User != string(f.user) || o.Group != string(f.group) {
		p.owner = &Owner{f.uid, f.gid, string(f.user), string(f.group)}
	}
	n.Owner = p.owner
	if p.statuses != nil {
		*p.statuses = append(*p.statuses, Status{f.changed, Inode{f.onDrive, f.inode}, f.links})
	}
	if len(f.rawLink) > 0 {
		n.ownExtra().LinkTarget = string(f.rawLink)
	}
	if n.Type == File && f.links > 1 {
		n.ownExtra().HardLink = &Inode{f.onDrive, f.inode}
	}
	if n.Type == Dir && n.Subtree == NoBlob && n.Extra.Missing == nil {
		n.ownExtra().Missing = &BlobError{Err: damaged("the directory names no tree")}
	}
}

func (n *Node) ownExtra() *Extra {
	if n.Extra == noExtra {
		n.Extra = &Extra{}
	}
	return n.Extra
}

// parseName undoes the Go quoting that restic puts on names, inside JSON's own.
func (p *treeParser) parseName(s *jsonscan.Scanner) {
	name := s.ValidText()
	if bytes.IndexByte(name, '\\') < 0 {
		p.names = append(p.names, name...)
		return
	}
	unquoted, err := strconv.Unquote(`"` + string(name) + `"`)
	if err != nil {
		s.Fail("a quoted name")
	}
	p.names = append(p.names, unquoted...)
}

func parseNodeType(name []byte) NodeType {
	for t, known := range nodeTypeNames {
		if string(name) == known {
			return NodeType(t)
		}
	}
	return UnknownType
}

func (p *treeParser) parseTime(s *jsonscan.Scanner) Timestamp {
	text := s.Text()
	if text == nil {
		return Timestamp{}
	}
	if p.lastTimeText == nil || !bytes.Equal(text, p.lastTimeText) {
		var t time.Time
		if t.UnmarshalText(text) != nil {
			s.Fail("a time")
		}
		_, offset := t.Zone()
		p.lastTimeText, p.lastTime = text, Timestamp{t.Unix(), int32(t.Nanosecond()), int32(offset)}
	}
	return p.lastTime
}

func (p *treeParser) parseContent(s *jsonscan.Scanner, n *Node) {
	for range s.Items() {
		id := scanID(s)
		blob := p.index.Data(id)
		if blob == NoBlob && n.Extra.Missing == nil {
			n.ownExtra().Missing = notIndexed(id)
		}
		p.content = append(p.content, blob)
	}
}

func (p *treeParser) parseSubtree(s *jsonscan.Scanner, n *Node) {
	if s.Peek() != '"' {
		s.Skip()
		return
	}
	id := scanID(s)
	if n.Subtree = p.index.tree(id); n.Subtree == NoBlob {
		n.ownExtra().Missing = notIndexed(id)
	}
}

func parseXattrs(s *jsonscan.Scanner) []Xattr {
	var xattrs []Xattr
	for range s.Items() {
		var x Xattr
		var keys jsonscan.Keys
		for key := range s.Fields() {
			switch string(keys.Next(s, key)) {
			case "name":
				x.Name = string(s.ValidText())
			case "value":
				x.Value = scanBase64(s)
			default:
				s.Skip()
			}
		}
		xattrs = append(xattrs, x)
	}
	return xattrs
}

func scanBase64(s *jsonscan.Scanner) []byte {
	data, err := base64.StdEncoding.AppendDecode(nil, s.Text())
	if err != nil {
		s.Fail("base64")
	}
	return data
}
