package scrypt

import (
	"encoding/binary"
	"math"
	"math/bits"
	"time"
	"unsafe"
)

const (
	blockSize = 64
	maxWidth  = 8
	// maxVectorR bounds a lane's bytes in one assembly call, which cannot be preempted, to 256 KiB.
	maxVectorR = 2048
)

// step holds each lane's operands for out = BlockMix(far XOR other). Only far may be out of the
// CPU's cache, and out overlaps neither input. The assembly knows this layout.
type step struct{ out, far, other [maxWidth]*byte }

// mixer does a step on entries of size bytes, in width lanes.
type mixer struct {
	name     string
	width    int
	blockMix func(s *step, size int)
}

// mixers lists those that may run, fastest first. Each vector mixer is followed by its double.
func mixers() []mixer { return append(vectorMixers(), mixer{"go", 1, blockMixGo}) }

// stepTime measures a step. A doubled mixer takes no longer than its half on some CPUs, and half as long again on others.
func (m mixer) stepTime() time.Duration {
	const size, tries = 2048, 20
	var s step
	for i, entries := 0, make([]byte, 2*size*m.width); i < m.width; i++ {
		s.out[i], s.far[i], s.other[i] = &entries[2*i*size], &entries[(2*i+1)*size], &entries[(2*i+1)*size]
	}
	least := time.Duration(math.MaxInt64)
	for range tries {
		began := time.Now()
		m.blockMix(&s, size)
		least = min(least, time.Since(began))
	}
	return max(least, 1)
}

func blockMixGo(s *step, size int) {
	out, far, other := unsafe.Slice(s.out[0], size), unsafe.Slice(s.far[0], size), unsafe.Slice(s.other[0], size)
	var x [16]uint32
	xorBlocks(&x, far[size-blockSize:], other[size-blockSize:])
	for block := range size / blockSize {
		xorBlocks(&x, far[block*blockSize:], other[block*blockSize:])
		salsa8(&x)
		target := (*[blockSize]byte)(out[block/2*blockSize+block%2*size/2:])
		for i, word := range &x {
			binary.LittleEndian.PutUint32(target[4*i:], word)
		}
	}
}

func xorBlocks(x *[16]uint32, a, b []byte) {
	first, second := (*[blockSize]byte)(a), (*[blockSize]byte)(b)
	for i := range x {
		x[i] ^= binary.LittleEndian.Uint32(first[4*i:]) ^ binary.LittleEndian.Uint32(second[4*i:])
	}
}

// salsa8 is the Salsa20/8 core on a block kept by diagonals, which are a, b, c and d.
func salsa8(x *[16]uint32) {
	a0, a1, a2, a3, b0, b1, b2, b3 := x[0], x[1], x[2], x[3], x[4], x[5], x[6], x[7]
	c0, c1, c2, c3, d0, d1, d2, d3 := x[8], x[9], x[10], x[11], x[12], x[13], x[14], x[15]
	for range 4 {
		a0, b0, c0, d0 = quarterRound(a0, b0, c0, d0)
		a1, b1, c1, d1 = quarterRound(a1, b1, c1, d1)
		a2, b2, c2, d2 = quarterRound(a2, b2, c2, d2)
		a3, b3, c3, d3 = quarterRound(a3, b3, c3, d3)
		a0, d1, c2, b3 = quarterRound(a0, d1, c2, b3)
		a1, d2, c3, b0 = quarterRound(a1, d2, c3, b0)
		a2, d3, c0, b1 = quarterRound(a2, d3, c0, b1)
		a3, d0, c1, b2 = quarterRound(a3, d0, c1, b2)
	}
	x[0], x[1], x[2], x[3] = x[0]+a0, x[1]+a1, x[2]+a2, x[3]+a3
	x[4], x[5], x[6], x[7] = x[4]+b0, x[5]+b1, x[6]+b2, x[7]+b3
	x[8], x[9], x[10], x[11] = x[8]+c0, x[9]+c1, x[10]+c2, x[11]+c3
	x[12], x[13], x[14], x[15] = x[12]+d0, x[13]+d1, x[14]+d2, x[15]+d3
}

func quarterRound(a, b, c, d uint32) (_, _, _, _ uint32) {
	b ^= bits.RotateLeft32(a+d, 7)
	c ^= bits.RotateLeft32(b+a, 9)
	d ^= bits.RotateLeft32(c+b, 13)
	return a ^ bits.RotateLeft32(d+c, 18), b, c, d
}
