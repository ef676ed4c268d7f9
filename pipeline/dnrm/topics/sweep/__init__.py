"""The topic model's exact sweep, its state and its stored draws."""
