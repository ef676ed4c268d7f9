"""The Zarr store: data, draws and checkpoints, committed by one manifest."""
