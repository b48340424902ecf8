package state

import (
	"bytes"
	"slices"
)

// nameIndex maps the name keys of all directories to slots. It is a B+ tree of pages.
// Being ordered, it never pauses to rehash, and a listing can resume after any name,
// whatever has changed meanwhile and whichever node answers.
//
// A general-purpose tree keeps each key behind a pointer, and among millions of names
// following those cost a lookup more than all else.
type nameIndex struct {
	root subtree
	era  uint64
	run  run
}

// A subtree without kids is a leaf, and its page holds names. In any other, key i is the
// least that may lie under kid i+1. All leaves are at one depth.
type subtree struct {
	page *page
	kids []subtree
}

func newNameIndex() nameIndex { return nameIndex{root: subtree{page: new(page)}} }

// toward turns the result of a search into the number of the kid that covers the key.
func toward(i int, found bool) int { return i + int(bit(found)) }

// own makes the subtree one that no snapshot shares. Its parent must be one already.
func (x *nameIndex) own(n *subtree) {
	if n.page.era != x.era {
		*n = subtree{new(*n.page), slices.Clone(n.kids)}
		n.page.era = x.era
	}
}

// get returns the slot under key, or zero.
func (x *nameIndex) get(key nameKey) uint32 {
	n := &x.root
	for n.kids != nil {
		n = &n.kids[toward(n.page.search(key))]
	}
	if i, found := n.page.search(key); found {
		return n.page.child(i)
	}
	return 0
}

// insert adds a key that is absent.
func (x *nameIndex) insert(key nameKey, child uint32) {
	if fence, right := x.insertUnder(&x.root, key, child); fence != nil {
		x.root = subtree{&page{era: x.era}, []subtree{x.root, right}}
		x.root.page.insert(0, fence, 0)
	}
}

// insertUnder returns a fence if the subtree has split, and the new subtree for the keys from there on.
func (x *nameIndex) insertUnder(n *subtree, key nameKey, child uint32) (fence nameKey, right subtree) {
	x.own(n)
	i := toward(n.page.search(key))
	if n.kids != nil {
		if key, right = x.insertUnder(&n.kids[i], key, child); key == nil {
			return nil, subtree{}
		}
		n.kids, child = slices.Insert(n.kids, i+1, right), 0
	}
	if n.page.takes(key) {
		n.page.insert(i, key, child)
		return nil, subtree{}
	}
	return x.repack(n, i, key, child)
}

// repack adds a key that the page does not take as it is. It splits the page unless
// another prefix is enough.
func (x *nameIndex) repack(n *subtree, i int, key nameKey, child uint32) (fence nameKey, right subtree) {
	p, r := n.page, &x.run
	r.reset()
	r.addPage(p, 0, i)
	r.add(key, child)
	r.addPage(p, i, p.len())
	if r.size(0, r.len()) <= pageBytes {
		r.pack(p, 0, r.len())
		p.lastInsert = uint16(i)
		return nil, subtree{}
	}
	kept := r.splitPoint(i, i == p.len() || i == int(p.lastInsert)+1)
	r.pack(p, 0, kept)
	right.page, fence = &page{era: x.era}, bytes.Clone(r.key(kept))
	if n.kids == nil {
		r.pack(right.page, kept, r.len())
		return fence[:len(r.prefix(kept-1, kept+1))+1], right
	}
	r.pack(right.page, kept+1, r.len())
	n.kids, right.kids = slices.Clone(n.kids[:kept+1]), slices.Clone(n.kids[kept+1:])
	return fence, right
}

// delete removes a key that is present.
func (x *nameIndex) delete(key nameKey) {
	for x.deleteUnder(&x.root, key); len(x.root.kids) == 1; {
		x.root = x.root.kids[0]
	}
}

func (x *nameIndex) deleteUnder(n *subtree, key nameKey) {
	x.own(n)
	i, found := n.page.search(key)
	if n.kids == nil {
		n.page.delete(i)
		return
	}
	i = toward(i, found)
	x.deleteUnder(&n.kids[i], key)
	if n.kids[i].page.used() <= pageBytes/4 && !x.merge(n, i-1) {
		x.merge(n, i)
	}
}

// merge joins a subtree's kids i and i+1, if it has them and the result would not soon split again.
func (x *nameIndex) merge(n *subtree, i int) bool {
	if i < 0 || i+1 == len(n.kids) {
		return false
	}
	left, right, room := &n.kids[i], n.kids[i+1], pageBytes*3/4
	if left.kids == nil && (left.page.len() == 0 || right.page.len() == 0) {
		room = pageBytes
	} else if left.page.used()+right.page.used() > room {
		return false
	}
	r := &x.run
	r.reset()
	r.addPage(left.page, 0, left.page.len())
	if left.kids != nil {
		r.addPage(n.page, i, i+1)
	}
	if r.addPage(right.page, 0, right.page.len()); r.size(0, r.len()) > room {
		return false
	}
	x.own(left)
	r.pack(left.page, 0, r.len())
	left.kids = append(left.kids, right.kids...)
	n.page.delete(i)
	n.kids = slices.Delete(n.kids, i+1, i+2)
	return true
}

// scan visits the entries after key in order, until visit returns false. The key that
// visit gets is overwritten by the next.
func (x *nameIndex) scan(after nameKey, visit func(nameKey, uint32) bool) {
	x.root.scan(after, make(nameKey, 0, len(keyBuffer{})+headBytes), visit)
}

func (n *subtree) scan(after, buffer nameKey, visit func(nameKey, uint32) bool) bool {
	i := toward(n.page.search(after))
	for ; i < len(n.kids); i++ {
		if !n.kids[i].scan(after, buffer, visit) {
			return false
		}
	}
	for ; i < n.page.len(); i++ {
		if !visit(n.page.appendKey(buffer, i), n.page.child(i)) {
			return false
		}
	}
	return true
}

// load adds a key after all others to an index that has no snapshot. last is what the
// call before returned, or nil.
func (x *nameIndex) load(last *page, key nameKey, child uint32) *page {
	if last != nil && last.takes(key) {
		last.insert(last.len(), key, child)
		return last
	}
	x.insert(key, child)
	n := x.root
	for n.kids != nil {
		n = n.kids[len(n.kids)-1]
	}
	return n.page
}

func (x *nameIndex) snapshot() nameIndex {
	x.era++
	return nameIndex{root: x.root}
}
