package repoadapter

import (
	"bytes"
	"encoding/binary"
	"errors"
	"testing"

	"github.com/restic-rush/restic-rush/internal/kernel/polyaes"
	"github.com/restic-rush/restic-rush/internal/testkit/testrepo"
)

// rawFrame wraps content in zstd blocks of these sizes.
func rawFrame(content []byte, sizes ...int) []byte {
	frame := binary.LittleEndian.AppendUint32([]byte{0x28, 0xb5, 0x2f, 0xfd, 0xa0}, uint32(len(content)))
	for _, size := range sizes {
		header := size << 3
		if size == len(content) {
			header |= 1
		}
		frame = append(append(frame, byte(header), byte(header>>8), byte(header>>16)), content[:size]...)
		content = content[size:]
	}
	return frame
}

func TestRawFramesOfOneLengthAndAnyLayout(t *testing.T) {
	const block = 128 << 10
	d := &Decoder{key: polyaes.NewKey([32]byte{1}, [16]byte{2}, [16]byte{3})}
	want := testrepo.Noise(1, 2*block+1000)
	for _, c := range []struct {
		sizes  []int
		copied bool
	}{{[]int{block, block, 1000}, false}, {[]int{block, block - 1, 1001}, true}, {[]int{1000, block, block}, true}} {
		stored := d.key.Seal(rawFrame(want, c.sizes...))
		plain, work := make([]byte, len(want), len(want)+DecodeSlack), make([]byte, len(stored))
		must(t, d.Decode(plain, work, stored, true))
		if copied := bytes.Contains(work, want[:100]); !bytes.Equal(plain, want) || copied != c.copied {
			t.Errorf("blocks of %v: wrong content, or copied is %v", c.sizes, copied)
		}
		stored[len(stored)/2] ^= 1
		if err := d.Decode(plain, work, stored, true); !errors.Is(err, errMAC) || bytes.Contains(plain, want[:100]) {
			t.Errorf("blocks of %v, damaged: got %v, or plaintext was left", c.sizes, err)
		}
	}
}
