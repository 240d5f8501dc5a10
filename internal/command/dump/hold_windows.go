package dump

import "os"

// holdDraft has nothing to do, since a file that is open cannot be removed.
func holdDraft(*os.File) {}

func removeUnlessHeld(path string) { _ = os.Remove(path) }
