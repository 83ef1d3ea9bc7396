"""Counts of the values that the matches of a search hold."""
