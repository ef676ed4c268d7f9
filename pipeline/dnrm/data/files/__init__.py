"""Finding input files on any file system, and getting at their bytes and text."""
