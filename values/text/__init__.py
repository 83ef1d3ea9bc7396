"""Character sets, folding and wild cards."""
