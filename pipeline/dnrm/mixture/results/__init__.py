"""A mixture's posterior: its densities, its clusters' paths, and a partition of the rows."""
