"""Bytes to a header, and the worker processes that do it."""
