"""What else the person may have meant."""
