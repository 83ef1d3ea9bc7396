"""Numbers, dates and times."""
