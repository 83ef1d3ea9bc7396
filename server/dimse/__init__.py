"""The DICOM network services: C-ECHO, C-FIND, C-GET and C-MOVE."""
