"""Lists of keys as people keep them in spreadsheets, one row for each thing that is wanted."""
