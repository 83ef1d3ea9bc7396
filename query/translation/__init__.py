"""Conditions to queries. Nothing here asks the engine."""
