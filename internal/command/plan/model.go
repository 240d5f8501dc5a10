package plan

import "slices"

// workload is what the restore has to do. Times in this file are seconds.
type workload struct {
	startUp              float64
	reads                []int64 // the length of each request
	fetched, stored      int64   // with bridged gaps, and of the distinct chunks
	written, largestFile int64
	files, directories   int64
}

// Source is what the probe found out about the way to the repository.
type Source struct {
	Latency     float64 `json:"latency_seconds"`
	StreamRate  float64 `json:"stream_bytes_per_second"`
	TotalRate   float64 `json:"total_bytes_per_second,omitempty"` // 0 if the probe did not fill the link
	RequestRate float64 `json:"requests_per_second,omitempty"`    // 0 if the server showed no limit
	InFlight    int     `json:"requests_in_flight"`
	ProbeBytes  int64   `json:"probe_bytes"`
}

// Costs are the times that this machine takes with all cores at work.
type Costs struct {
	Cores     int     `json:"cores"`
	Receive   float64 `json:"receive_seconds_per_byte"`
	Decode    float64 `json:"decode_seconds_per_stored_byte"`
	Write     float64 `json:"write_seconds_per_byte"`
	File      float64 `json:"seconds_per_file"`
	Directory float64 `json:"seconds_per_directory"`
	// Only what is written beyond WriteCache waits for the disk.
	Disk       float64 `json:"disk_seconds_per_byte,omitempty"`
	WriteCache int64   `json:"write_cache_bytes"`
}

// Time is the estimate with its parts.
type Time struct {
	StartUp     float64 `json:"start_up_seconds"`
	Directories float64 `json:"directory_seconds"`
	// The slowest of these three sets the time of the transfer, and Limit names it.
	Link   float64 `json:"link_seconds"`
	CPU    float64 `json:"cpu_seconds"`
	Target float64 `json:"target_seconds"`
	Limit  string  `json:"limit"`
	// Lead is the time in which they cannot overlap.
	Lead float64 `json:"lead_seconds"`

	Source Source `json:"source"`
	Costs  Costs  `json:"costs"`
}

// model takes a restore for a start-up, the directories, and then a pipeline of link, CPU and target.
func model(w workload, source Source, c Costs) (seconds float64, t *Time) {
	t = &Time{
		StartUp:     w.startUp,
		Directories: float64(w.directories) * c.Directory,
		Link:        source.seconds(w.reads),
		CPU:         float64(w.fetched)*c.Receive + float64(w.stored)*c.Decode + float64(w.written)*c.Write + float64(w.files)*c.File,
		// One core at a time can write to a file.
		Target: max(float64(w.largestFile)*c.Write*float64(c.Cores), float64(w.written-c.WriteCache)*c.Disk),
		Source: source, Costs: c,
	}
	stages := []float64{t.Link, t.CPU, t.Target}
	slowest := slices.Max(stages)
	t.Limit = []string{"link", "CPU", "target"}[slices.Index(stages, slowest)]
	// The cores wait for the first chunks, or the link is done before the last are.
	if len(w.reads) > 0 {
		t.Lead = min(source.seconds([]int64{typicalChunk}), t.Link, t.CPU)
	}
	return t.StartUp + t.Directories + t.Lead + slowest, t
}

const typicalChunk = 1 << 20

// seconds gives each read to the stream that is free first.
func (s Source) seconds(reads []int64) float64 {
	if len(reads) == 0 {
		return 0
	}
	busyUntil := make([]float64, s.InFlight) // sorted
	var bytes float64
	for _, length := range reads {
		end := busyUntil[0] + s.Latency + float64(length)/s.StreamRate
		place, _ := slices.BinarySearch(busyUntil[1:], end)
		copy(busyUntil, busyUntil[1:place+1])
		busyUntil[place], bytes = end, bytes+float64(length)
	}
	seconds := busyUntil[s.InFlight-1]
	if s.TotalRate > 0 {
		seconds = max(seconds, s.Latency+bytes/s.TotalRate)
	}
	if s.RequestRate > 0 {
		seconds = max(seconds, float64(len(reads))/s.RequestRate)
	}
	return seconds
}
