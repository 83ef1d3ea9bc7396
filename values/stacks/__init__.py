"""Where slices lie, which of them form a stack, and how many a stack lacks."""
