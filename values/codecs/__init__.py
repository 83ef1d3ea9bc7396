"""Between a header and its encodings: bytes, pydicom, DICOM JSON and DICOM XML."""
