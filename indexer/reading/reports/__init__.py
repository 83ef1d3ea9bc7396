"""The text of encapsulated PDF and CDA reports."""
