"""What was typed or sent, to conditions."""
