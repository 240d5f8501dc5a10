//go:build unix && !(linux && (386 || arm))

package fsops

func statAt(dir int, name string, flags int) (Stat, error) { return plainStatAt(dir, name, flags) }

func statFD(fd int) (Stat, error) { return plainStatFD(fd) }
