"""The DICOMweb services: QIDO-RS."""
