"""The mixture's sweep, its state and its stored draws."""
