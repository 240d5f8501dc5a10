package drill

import "syscall"

// largeFile lets a 32-bit program open a file of 2 GiB or more. os.Open adds the flag, but os.Root does not.
const largeFile = syscall.O_LARGEFILE
