package planner_test

import (
	"slices"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/restic-rush/restic-rush/planner"
	"github.com/restic-rush/restic-rush/planner/recipe"
)

type (
	reads      = []planner.Read
	deliveries = []planner.Delivery
)

func at(positions ...uint32) []uint32 { return positions }

// twoPacks has chunks 0 to 2 in container 1, the last after a gap of 5, and chunk 3 in container 0.
func twoPacks(refs ...uint32) *recipe.Recipe {
	return &recipe.Recipe{
		Containers: []uint32{10, 35},
		Chunks: []recipe.Chunk{
			{Container: 1, Offset: 0, Stored: 10, Size: 20},
			{Container: 1, Offset: 10, Stored: 10, Size: 20},
			{Container: 1, Offset: 25, Stored: 10, Size: 20},
			{Container: 0, Offset: 0, Stored: 10, Size: 20},
		},
		Refs: refs,
	}
}

func TestSchedules(t *testing.T) {
	for _, tc := range []struct {
		name    string
		recipe  *recipe.Recipe
		options planner.Options
		want    reads
	}{
		{"nothing to restore", &recipe.Recipe{}, planner.Options{Order: planner.Stream}, nil},
		{
			"any order takes containers by first use and bridges a gap",
			twoPacks(2, 3, 0, 1, 2), planner.Options{MaxGap: 5},
			reads{
				{Container: 1, Length: 35, Deliveries: deliveries{{Chunk: 0, Now: at(2)}, {Chunk: 1, Now: at(3)}, {Chunk: 2, Now: at(0, 4)}}},
				{Container: 0, Length: 10, Due: 1, Deliveries: deliveries{{Chunk: 3, Now: at(1)}}},
			},
		},
		{
			"pack order, with a gap too long",
			twoPacks(2, 3, 0, 1), planner.Options{MaxGap: 4, PackOrder: true},
			reads{
				{Container: 0, Length: 10, Due: 1, Deliveries: deliveries{{Chunk: 3, Now: at(1)}}},
				{Container: 1, Length: 20, Deliveries: deliveries{{Chunk: 0, Now: at(2)}, {Chunk: 1, Now: at(3)}}},
				{Container: 1, Offset: 25, Length: 10, Deliveries: deliveries{{Chunk: 2, Now: at(0)}}},
			},
		},
		{
			"each range is due as late as it can be",
			twoPacks(0, 1, 3, 2), planner.Options{Order: planner.Stream, Policy: "faa", Memory: 1000, MaxGap: 5, MaxRead: 20},
			reads{
				{Container: 1, Length: 20, Deliveries: deliveries{{Chunk: 0, Later: at(0)}, {Chunk: 1, Later: at(1)}}},
				{Container: 0, Length: 10, Due: 2, Deliveries: deliveries{{Chunk: 3, Later: at(2)}}},
				{Container: 1, Offset: 25, Length: 10, Due: 3, Deliveries: deliveries{{Chunk: 2, Later: at(3)}}},
			},
		},
		{
			"sequential reads a container in parts, and writes early what recurs",
			twoPacks(0, 1, 2, 3, 0), planner.Options{Order: planner.Sequential, Memory: 10, MaxGap: 5},
			reads{
				{Container: 1, Length: 10, Deliveries: deliveries{{Chunk: 0, Later: at(0), Now: at(4)}}},
				{Container: 1, Offset: 10, Length: 10, Due: 1, Deliveries: deliveries{{Chunk: 1, Later: at(1)}}},
				{Container: 1, Offset: 25, Length: 10, Due: 2, Deliveries: deliveries{{Chunk: 2, Later: at(2)}}},
				{Container: 0, Length: 10, Due: 3, Deliveries: deliveries{{Chunk: 3, Later: at(3)}}},
			},
		},
		{
			"a stream spills what it would read again",
			twoPacks(1, 3, 0, 2), planner.Options{Order: planner.Stream, Memory: 10, Spill: 10},
			reads{
				{Container: 1, Length: 20, Deliveries: deliveries{{Chunk: 0, Spill: true}, {Chunk: 1, Later: at(0)}}},
				{Container: 0, Length: 10, Due: 1, Deliveries: deliveries{{Chunk: 3, Later: at(1)}}},
				{Container: planner.Staged, Due: 2, Deliveries: deliveries{{Chunk: 0, Later: at(2)}}},
				{Container: 1, Offset: 25, Length: 10, Due: 3, Deliveries: deliveries{{Chunk: 2, Later: at(3)}}},
			},
		},
		{
			"staged chunks come in one batch",
			twoPacks(0, 3, 1, 2, 0), planner.Options{Order: planner.Stream, Memory: 1000, Staged: func(chunk uint32) bool { return chunk < 3 }},
			reads{
				{Container: planner.Staged, Deliveries: deliveries{{Chunk: 0, Later: at(0, 4)}, {Chunk: 1, Later: at(2)}, {Chunk: 2, Later: at(3)}}},
				{Container: 0, Length: 10, Due: 1, Deliveries: deliveries{{Chunk: 3, Later: at(1)}}},
			},
		},
		{
			"a chunk repeated back to back is read once, even without memory",
			&recipe.Recipe{Containers: []uint32{9}, Chunks: []recipe.Chunk{{Stored: 9, Size: 9}}, Refs: at(0, 0, 0)},
			planner.Options{Order: planner.Stream},
			reads{{Length: 9, Deliveries: deliveries{{Later: at(0, 1, 2)}}}},
		},
	} {
		s, err := planner.Plan(tc.recipe, tc.options)
		if err != nil {
			t.Fatalf("%s: %v", tc.name, err)
		}
		for range 2 {
			if diff := cmp.Diff(tc.want, slices.Collect(s.Reads())); diff != "" {
				t.Errorf("%s (-want +got):\n%s", tc.name, diff)
			}
		}
	}
}

func TestBadInputIsRefused(t *testing.T) {
	for name, tc := range map[string]struct {
		recipe  *recipe.Recipe
		options planner.Options
	}{
		"policy":    {twoPacks(0, 1, 2, 3), planner.Options{Policy: "best"}},
		"order":     {twoPacks(0, 1, 2, 3), planner.Options{Order: 3}},
		"chunk":     {twoPacks(0, 1, 2, 3, 4), planner.Options{}},
		"container": {&recipe.Recipe{Chunks: make([]recipe.Chunk, 1), Refs: at(0)}, planner.Options{}},
	} {
		if _, err := planner.Plan(tc.recipe, tc.options); err == nil {
			t.Errorf("an unknown %s was accepted", name)
		}
	}
}
