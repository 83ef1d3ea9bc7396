"""Identifier to conditions, conditions to a request, hits to answers."""
