"""What comes back with a match."""
