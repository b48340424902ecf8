package state

import (
	"bytes"
	"unsafe"

	"github.com/tidwall/btree"
)

// nameIndex maps the name keys of all directories to slots. It is a tree of
// pages, each filed under the least key that it may hold. Being ordered, it
// never pauses to rehash, and a listing can resume after any name, whatever has
// changed meanwhile and whichever node answers.
type nameIndex struct {
	pages *btree.Map[string, *page]
	era   uint64
	// recent is the page of the last insert, unless the tree has changed since. The next
	// name is often on it.
	recent       *page
	recentIsLast bool
}

func newNameIndex() nameIndex {
	x := nameIndex{pages: new(btree.Map[string, *page])}
	x.pages.Set("", new(page))
	return x
}

// locate returns the page that covers key, and the key that it is filed under.
func (x *nameIndex) locate(key nameKey) (fence string, p *page) {
	// The tree only compares the pivot, so it need not be a copy.
	x.pages.Descend(unsafe.String(&key[0], len(key)), func(k string, v *page) bool {
		fence, p = k, v
		return false
	})
	return fence, p
}

// own returns the page in a form that no snapshot shares.
func (x *nameIndex) own(fence string, p *page) *page {
	if p.era == x.era {
		return p
	}
	own := *p
	own.era = x.era
	x.pages.Set(fence, &own)
	return &own
}

// onRecent reports whether key is sure to belong on the recent page.
func (x *nameIndex) onRecent(key nameKey) bool {
	p := x.recent
	return p != nil && bytes.Compare(p.key(0), key) <= 0 && (x.recentIsLast || bytes.Compare(key, p.key(p.len()-1)) <= 0)
}

// get returns the slot under key, or zero.
func (x *nameIndex) get(key nameKey) uint32 {
	p := x.recent
	if !x.onRecent(key) {
		_, p = x.locate(key)
	}
	if i, found := p.search(key); found {
		return p.child(i)
	}
	return 0
}

// insert adds a key that is absent.
func (x *nameIndex) insert(key nameKey, child uint32) {
	p := x.recent
	if !x.onRecent(key) {
		p = x.own(x.locate(key))
	}
	i, _ := p.search(key)
	if !p.fits(key) {
		kept := p.splitPoint(i)
		left, right := page{era: x.era}, &page{era: x.era}
		left.extend(p, 0, kept)
		right.extend(p, kept, p.len())
		*p = left
		x.pages.Set(string(right.key(0)), right)
		if x.recent = nil; i > kept {
			p, i = right, i-kept
		}
	}
	if p.insert(i, key, child); p != x.recent {
		_, last, _ := x.pages.Max()
		x.recent, x.recentIsLast = p, p == last
	}
}

// delete removes a key that is present.
func (x *nameIndex) delete(key nameKey) {
	fence, p := x.locate(key)
	p, x.recent = x.own(fence, p), nil
	i, _ := p.search(key)
	p.delete(i)
	if p.used() > pageBytes/4 {
		return
	}
	if before, left := neighbour(x.pages.Descend, fence); left != nil && x.merge(before, left, fence, p) {
		return
	}
	if after, right := neighbour(x.pages.Ascend, fence); right != nil {
		x.merge(fence, p, after, right)
	}
}

func neighbour(walk func(string, func(string, *page) bool), from string) (fence string, p *page) {
	walk(from, func(k string, v *page) bool {
		if k != from {
			fence, p = k, v
		}
		return p == nil
	})
	return fence, p
}

// merge joins two adjacent pages, unless the result would soon split again.
func (x *nameIndex) merge(leftFence string, left *page, rightFence string, right *page) bool {
	if left.len() > 0 && right.len() > 0 && left.used()+right.used() > pageBytes*3/4 {
		return false
	}
	x.own(leftFence, left).extend(right, 0, right.len())
	x.pages.Delete(rightFence)
	return true
}

// scan visits the entries after key in order, until visit returns false.
func (x *nameIndex) scan(after nameKey, visit func(nameKey, uint32) bool) {
	fence, first := x.locate(after)
	i, found := first.search(after)
	if found {
		i++
	}
	x.pages.Ascend(fence, func(_ string, p *page) bool {
		for ; i < p.len(); i++ {
			if !visit(p.key(i), p.child(i)) {
				return false
			}
		}
		i = 0
		return true
	})
}

// load adds a key after all others to last, the last page, and returns the
// page that is last afterwards.
func (x *nameIndex) load(last *page, key nameKey, child uint32) *page {
	if x.recent = nil; last.used()+entryBytes(key) > pageBytes*9/10 {
		last = &page{era: x.era}
		x.pages.Load(string(key), last)
	}
	last.insert(last.len(), key, child)
	return last
}

func (x *nameIndex) snapshot() nameIndex {
	x.era, x.recent = x.era+1, nil
	return nameIndex{pages: x.pages.Copy()}
}
