"""Listing every study of a server that may cap its answers, whatever protocol it speaks."""
