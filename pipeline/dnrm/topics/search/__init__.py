"""Warm-up's search for the number of topics: split, merge and delete moves as parts of the Dask graph.

They are not reversible, so no kept draw follows from one without exact sweeps in between.
"""
