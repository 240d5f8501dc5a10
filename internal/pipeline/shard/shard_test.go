package shard

import (
	"strings"
	"testing"
)

func TestParse(t *testing.T) {
	slurm := func(id, low, high, count string) map[string]string {
		const prefix = "SLURM_ARRAY_TASK_"
		return map[string]string{prefix + "ID": id, prefix + "MIN": low, prefix + "MAX": high, prefix + "COUNT": count, prefix + "STEP": "1"}
	}
	index := func(value string) map[string]string { return map[string]string{"JOB_COMPLETION_INDEX": value} }
	for _, c := range []struct {
		text string
		env  map[string]string
		want string
	}{
		{"1/1", nil, "1/1"},
		{"2/8", slurm("5", "1", "8", "8"), "2/8"},
		{"4096/4096", nil, "4096/4096"},
		{"0/2", nil, "count from 1 to 2"},
		{"3/2", nil, "count from 1 to 2"},
		{"1/0", nil, "from 1 to 4096 shards"},
		{"1/4097", nil, "from 1 to 4096 shards"},
		{"", nil, "give I/N"},
		{"2", nil, "give I/N"},
		{"-1/2", nil, "give I/N"},
		{"1/2/3", nil, "give I/N"},
		{"1/99999999999999999999", nil, "give I/N"},
		{"auto", slurm("0", "0", "2", "3"), "1/3"},
		{"auto", slurm("8", "1", "8", "8"), "8/8"},
		{"auto", slurm("7", "7", "7", "1"), "1/1"},
		{"auto", slurm("10", "0", "15", "4"), "3/4"},
		{"auto", slurm("2", "1", "7", "3"), "evenly spaced"},
		{"auto", slurm("1", "1", "4", "3"), "evenly spaced"},
		{"auto", slurm("9", "1", "8", "8"), "evenly spaced"},
		{"auto", slurm("1", "1", "0", "0"), "evenly spaced"},
		{"auto", slurm("1", "1", "8", ""), "$SLURM_ARRAY_TASK_COUNT"},
		{"auto", index("0"), "takes auto/N"},
		{"auto/2", index("0"), "1/2"},
		{"auto/2", index("1"), "2/2"},
		{"auto/2", index("2"), "completions"},
		{"auto/2", index("x"), "$JOB_COMPLETION_INDEX"},
		{"auto/0", index("0"), "from 1 to 4096 shards"},
		{"auto/2", slurm("1", "1", "2", "2"), "takes plain auto"},
	} {
		id, err := Parse(c.text, func(name string) string { return c.env[name] })
		if err == nil && id.String() != c.want || err != nil && !strings.Contains(err.Error(), c.want) {
			t.Errorf("%q with %v: got %v, %v; want %q", c.text, c.env, id, err, c.want)
		}
	}
}
