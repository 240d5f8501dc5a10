//go:build !linux

package bypass

import "os"

// OpenStream returns nil, since only Linux can open a file again by its descriptor.
func OpenStream(*os.File, Mode) Stream { return nil }
