"""A topic model's posterior: its words, its documents, and what it says of unseen ones."""
