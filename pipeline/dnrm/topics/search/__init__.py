"""Finding the topics that a chain starts from. Updates use its splits, merges and deletions too."""
