package polyaes

// pass authenticates and decrypts a message with one read of it from memory.
type pass struct {
	*Key
	iv     *block
	wide   macSum
	paired pairedSum
	state  stitchedState
}

func (k *Key) newPass(iv *block) pass {
	return pass{Key: k, iv: iv, state: stitchedState{next: newCounter(iv)}}
}

func (k *Key) isWide() bool { return k.vectorMAC != nil && k.vectorCTR != nil }

// takes tells whether there are kernels for the whole text. The stitched ones
// are unfit in the rare case that the counter would carry into its high half.
func (p *pass) takes(text []byte) bool {
	return p.isWide() || p.stitched != nil && ^p.state.next.low >= uint64(len(text)/blockSize)
}

// advance takes whole groups. The wide kernels also take the end of the message.
func (p *pass) advance(plain, text []byte) {
	switch {
	case p.isWide():
		for start := 0; start < len(text); start += pieceSize {
			piece := text[start:min(start+pieceSize, len(text))]
			p.wide.add(&p.vectorMAC.powers, piece)
			p.state.next.xorKeyStream(p.vectorCTR, plain[start:], piece)
		}
	case p.stitched.paired != nil:
		p.paired.add(p.stitched, &p.state.next, plain, text)
	default:
		p.stitched.add(&p.state, plain, text)
	}
}

// finish takes all that is left of the message, and returns its tag.
func (p *pass) finish(plain, text []byte) block {
	if p.isWide() {
		p.advance(plain, text)
		return p.wide.tag(p.vectorMAC.mask(p.iv))
	}
	whole := len(text) / groupSize * groupSize
	p.advance(plain, text[:whole])
	if p.stitched.paired != nil {
		p.state.sum = p.paired.words()
	}
	return p.stitched.finish(&p.state, plain[whole:], text[whole:], p.iv)
}

// scatter is finish into several places. Only a group that lies across a border is copied.
func (p *pass) scatter(parts [][]byte, text []byte) block {
	var across [groupSize]byte
	to := places{later: parts}
	for len(text) >= groupSize {
		size := len(to.room()) / groupSize * groupSize
		if size > 0 {
			p.advance(to.take(size), text[:size])
		} else {
			size = groupSize
			p.advance(across[:], text[:size])
			to.write(across[:])
		}
		text = text[size:]
	}
	tag := p.finish(across[:], text)
	to.write(across[:len(text)])
	return tag
}

// places is what is still to be filled of several parts.
type places struct {
	current []byte
	later   [][]byte
}

// room is the next stretch of them, of which there must be one.
func (p *places) room() []byte {
	for len(p.current) == 0 {
		p.current, p.later = p.later[0], p.later[1:]
	}
	return p.current
}

func (p *places) take(size int) (taken []byte) {
	taken, p.current = p.current[:size], p.current[size:]
	return taken
}

func (p *places) write(data []byte) {
	for len(data) > 0 {
		data = data[copy(p.take(min(len(p.room()), len(data))), data):]
	}
}
