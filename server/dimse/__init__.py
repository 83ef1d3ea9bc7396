"""The DICOM network services: C-ECHO and C-FIND."""
