"""Where instances lie. Each source lists its entries and opens one, and knows nothing of runs or indices."""
