"""Another archive, read over DICOMweb."""
