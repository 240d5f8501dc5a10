// Package fsops is the system calls of a restore, relative to directory descriptors.
//
// No function follows a symbolic link in the name it is given, or blocks on a
// FIFO. Errors are *os.SyscallError. Only Linux, macOS and FreeBSD are served.
package fsops
