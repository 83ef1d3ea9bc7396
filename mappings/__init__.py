"""What a document looks like."""
