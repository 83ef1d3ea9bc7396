"""The made-up studies of the demo."""
