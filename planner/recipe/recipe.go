// Package recipe describes a restore as plain numbers: which chunks make up the
// output, in what order, and where each is stored.
package recipe

// Chunk says where one distinct piece of data is stored.
type Chunk struct {
	Container uint32 // index into Recipe.Containers
	Offset    uint32 // within the container
	Stored    uint32 // bytes in the container, compressed and encrypted
	Size      uint32 // bytes in the output
}

// Recipe is the whole future of a restore. A position is an index into Refs.
type Recipe struct {
	Containers []uint32 // the size of each container
	Chunks     []Chunk  // one that is not referenced is not read
	Refs       []uint32 // the output, as indexes into Chunks
}
