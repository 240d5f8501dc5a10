package unzstd

import (
	"bytes"
	"testing"

	"github.com/restic-rush/restic-rush/internal/testkit/testrepo"
)

// receive returns nil if the frame is not taken for a raw one.
func (r *RawFrame) receive(frame []byte, size int) []byte {
	dst := make([]byte, size)
	parts := r.Parts(dst, len(frame))
	for _, part := range parts {
		frame = frame[copy(part, frame):]
	}
	if parts == nil || len(frame) > 0 || !r.Confirm() {
		return nil
	}
	return dst
}

func TestNoiseIsRawAtEveryLevel(t *testing.T) {
	var raw RawFrame
	for level, e := range encoders(t) {
		for _, size := range []int{maxBlock + 1, 2*maxBlock - 1, 2 * maxBlock, 4 * maxBlock, 4*maxBlock + 1, 1_234_567} {
			if want := testrepo.Noise(0, size); !bytes.Equal(raw.receive(e.EncodeAll(want, nil), size), want) {
				t.Errorf("level %d, %d bytes: not taken, or wrong content", level, size)
			}
		}
	}
}

func TestARawFrameWithAnyHeaderBitChangedIsRefusedOrStillTheSame(t *testing.T) {
	want := testrepo.Noise(0, 4*maxBlock+100)
	frame := encoders(t)[1].EncodeAll(want, nil)
	var raw RawFrame
	at, refused := 0, 0
	for _, part := range (&RawFrame{}).Parts(want, len(frame)) {
		for bit := 0; len(part) <= longHeader && bit < 8*len(part); bit++ {
			frame[at+bit/8] ^= 1 << (bit % 8)
			if got := raw.receive(frame, len(want)); got == nil {
				refused++
			} else if windowByte := 5; at+bit/8 != windowByte && (at != 0 || bit != 4*8+4) || !bytes.Equal(got, want) {
				t.Errorf("taken with bit %d of byte %d changed, which is neither the window nor the unused bit", bit%8, at+bit/8)
			}
			frame[at+bit/8] ^= 1 << (bit % 8)
		}
		at += len(part)
	}
	if headerBits := 8 * (len(frame) - len(want)); refused < headerBits-9 {
		t.Errorf("%d of %d changes were refused", refused, headerBits)
	}
}
