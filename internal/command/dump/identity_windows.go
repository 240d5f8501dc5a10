package dump

import "os"

// takeIdentity is false, so that the earlier file keeps its security descriptor.
func takeIdentity(_, _ *os.File) bool { return false }
