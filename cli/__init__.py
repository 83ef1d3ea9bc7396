"""Arguments in; tables, JSON and progress out."""
