"""Documents into the index: batches, records, marks, rollups and copies."""
