"""Running any model's sweeps as Dask graphs, with checkpoints."""
