"""Files to documents, documents to the engine, instances to rollups."""
