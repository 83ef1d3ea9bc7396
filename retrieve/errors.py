"""Why an instance is not sent. The messages go to clients, so they name no path."""

from dicomseek.settings.errors import DicomseekError


class Unavailable(DicomseekError):
    """No file is that instance, whole."""


class NotConvertible(DicomseekError):
    """It is there, and cannot be had in the form that is asked for."""


class NoSuchPart(DicomseekError):
    """It has no such frame or value."""
