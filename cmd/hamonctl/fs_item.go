package main

import (
	"fmt"
	"strings"
	"syscall"
	"time"
	"unicode/utf8"

	"hamds/client"
	"hamds/internal/paths"
	"hamds/internal/terminal"
)

// item is an element of the JSON list that an fs command prints. JSON cannot
// hold text that is not UTF-8, so such text has its bytes beside it in base64.
type item struct {
	Path       string `json:"path"`
	PathBase64 []byte `json:"path_base64,omitempty"`
	Name       string `json:"name"`
	NameBase64 []byte `json:"name_base64,omitempty"`
	To         string `json:"to,omitempty"`
	ToBase64   []byte `json:"to_base64,omitempty"`
	Error      string `json:"error,omitempty"`
	Ino        uint64 `json:"ino,omitempty,string"`
	Type       string `json:"type,omitempty"`
	*details
}

type details struct {
	Mode  string    `json:"mode"`
	Nlink uint32    `json:"nlink"`
	UID   uint32    `json:"uid"`
	GID   uint32    `json:"gid"`
	Size  uint64    `json:"size"`
	Atime time.Time `json:"atime"`
	Mtime time.Time `json:"mtime"`
	Ctime time.Time `json:"ctime"`
}

func newItem(path string) item {
	name := paths.Base(path)
	return item{Path: path, PathBase64: exactBytes(path), Name: name, NameBase64: exactBytes(name)}
}

func exactBytes(text string) []byte {
	if utf8.ValidString(text) {
		return nil
	}
	return []byte(text)
}

func (i item) with(a client.Attr) item {
	i.Ino, i.Type = uint64(a.Ino), typeOf(a.Mode).name
	i.details = &details{fmt.Sprintf("%04o", a.Mode&0o7777), a.Nlink, a.UID, a.GID, a.Size, a.Atime.UTC(), a.Mtime.UTC(), a.Ctime.UTC()}
	return i
}

type fileType struct {
	name   string
	letter byte
}

var fileTypes = map[uint32]fileType{
	syscall.S_IFREG: {"file", '-'}, syscall.S_IFDIR: {"directory", 'd'}, syscall.S_IFLNK: {"symlink", 'l'},
	syscall.S_IFIFO: {"fifo", 'p'}, syscall.S_IFSOCK: {"socket", 's'},
	syscall.S_IFCHR: {"character-device", 'c'}, syscall.S_IFBLK: {"block-device", 'b'},
}

func typeOf(mode uint32) fileType {
	if t, ok := fileTypes[mode&syscall.S_IFMT]; ok {
		return t
	}
	return fileType{"unknown", '?'}
}

// modeText is the mode as ls(1) shows it.
func modeText(mode uint32) string {
	text := []byte("rwxrwxrwx")
	for i := range text {
		if mode&(0o400>>i) == 0 {
			text[i] = '-'
		}
	}
	for i, letters := range []string{"Ss", "Ss", "Tt"} {
		if mode&(syscall.S_ISUID>>i) != 0 {
			text[3*i+2] = letters[mode>>(6-3*i)&1]
		}
	}
	return string(typeOf(mode).letter) + string(text)
}

func (r *fsRun) emit(i item, text string) { r.out.Print(r.render(i, text)) }

// render streams the JSON list, an element a line, as a directory can be huge.
func (r *fsRun) render(i item, text string) string {
	if !r.json {
		return text
	}
	element, err := terminal.JSON(i, false)
	if err != nil {
		r.complain(err)
		r.failed = true
		return ""
	}
	lead := ",\n"
	if !r.printed {
		lead, r.printed = "[\n", true
	}
	return lead + strings.TrimSuffix(element, "\n")
}

func (r *fsRun) endList() {
	switch {
	case r.printed:
		r.out.Print("\n]\n")
	case r.json:
		r.out.Print("[]\n")
	}
}
