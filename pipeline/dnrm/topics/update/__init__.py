"""Continuing a topic model's chains after an update: seating the new tokens, and looking for new topics."""
