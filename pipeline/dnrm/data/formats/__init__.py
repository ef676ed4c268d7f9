"""The formats of input files: a module for each, the registry of them, and finding a table's header and columns."""
