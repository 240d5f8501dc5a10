// Package e2e holds only tests. They build the program and drive it from outside on
// failing machines, with hostile repositories, and through kills. They run on Linux,
// and those that mount a file system or limit memory need root.
package e2e
