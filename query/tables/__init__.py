"""Answers as rows and as typed columns."""
