"""A header in plain data, and what follows from it."""
