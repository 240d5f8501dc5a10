package shard

// A measure is one of the things that may limit a machine. Which does is not known, so all are made even.
type measure int

const (
	entries measure = iota
	downloaded
	written
	measures
)

// load is the work in some part of a selection.
type load [measures]float64

func (l *load) add(more load) {
	for m := range l {
		l[m] += more[m]
	}
}

// relevant raises each measure to where it could take as long as another, so that a trifle is not evened out at their cost.
func (l load) relevant() load {
	const (
		cheapEntry        = 512       // bytes downloaded in the time that it takes to create one
		dearEntry         = 256 << 10 // the same, on a slow file system
		writesPerDownload = 64
	)
	return load{
		entries:    max(l[entries], l[downloaded]/dearEntry, 1),
		downloaded: max(l[downloaded], l[entries]*cheapEntry, l[written]/writesPerDownload, 1),
		written:    max(l[written], l[entries]*cheapEntry, 1),
	}
}

// largest returns the measure in which the load is the greatest share of a whole, and that share.
func (l load) largest(whole load) (which measure, share float64) {
	for m := range measures {
		if l[m] > share*whole[m] {
			which, share = m, l[m]/whole[m]
		}
	}
	return which, share
}
