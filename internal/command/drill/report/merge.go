package report

import (
	"cmp"
	"slices"
)

// Merge makes the report of the shard with this number that of the whole job. Parts has every shard's, in order.
func (r *Report) Merge(parts []*Report, own int) {
	cause := func(p *Problem) string { return cmp.Or(p.Pack, string(p.Kind)+p.Message) }
	byCause := map[string]*Problem{}
	for _, p := range r.Problems {
		byCause[cause(p)] = p
	}
	r.Shard, r.Shards = "", len(parts)
	for _, part := range slices.Concat(parts[:own-1], parts[own:]) {
		// The shards of a recovery would run side by side.
		r.RecoverySeconds = max(r.RecoverySeconds, part.RecoverySeconds)
		r.RepositoryBytes, r.StageBytes = r.RepositoryBytes+part.RepositoryBytes, r.StageBytes+part.StageBytes
		r.DownloadBytes += part.DownloadBytes
		for _, p := range part.Problems {
			if known := byCause[cause(p)]; known != nil {
				known.Files = append(known.Files, p.Files...)
			} else {
				byCause[cause(p)], r.Problems = p, append(r.Problems, p)
			}
		}
	}
	if r.Sample != nil {
		r.Sample = mergeSamples(parts)
	}
}

// mergeSamples takes the shards to be equally large. The rotation has come as far as its slowest shard.
func mergeSamples(parts []*Report) *Sample {
	all := &Sample{Covered: 1}
	for _, part := range parts {
		s := cmp.Or(part.Sample, &Sample{})
		all.Checked, all.Covered, all.NoState = all.Checked+s.Checked, min(all.Covered, s.Covered), all.NoState || s.NoState
	}
	all.Checked /= float64(len(parts))
	return all
}
