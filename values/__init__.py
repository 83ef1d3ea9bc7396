"""DICOM values by meaning, for the indexer and the translator alike."""
