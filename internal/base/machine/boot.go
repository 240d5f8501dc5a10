package machine

import (
	"os"
	"strings"
)

// Boot tells this run of the kernel from every other, in containers too. It is empty where the system does not say.
func Boot() string {
	id, _ := os.ReadFile("/proc/sys/kernel/random/boot_id")
	return strings.TrimSpace(string(id))
}
