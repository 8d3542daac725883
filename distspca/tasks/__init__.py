"""Work that consists of many solves: the store of finished tasks, job arrays, draws, comparisons and sweeps."""
