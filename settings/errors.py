"""Every failure that a caller can expect."""


class DicomseekError(Exception):
    """The root of all expected failures. The message names the cause and, if there is one, the way out."""


class UsageError(DicomseekError, ValueError):
    """A bad call or setting."""


class InvalidKey(UsageError):
    """A query key that cannot be matched."""

    def __init__(self, message: str, tag: int | None = None) -> None:
        super().__init__(message)
        self.tag = tag


class UnknownKeyword(InvalidKey):
    """A name that is no attribute's. Its message is kept in parts, since an archive may know a better suggestion."""

    def __init__(self, typed: str, complaint: str, suggestion: str = "") -> None:
        super().__init__(" ".join(filter(None, [complaint, suggestion])))
        self.typed = typed
        self.complaint = complaint


class InvalidDicom(DicomseekError, ValueError):
    """A DICOM data set that cannot be indexed."""


class NotAdmitted(DicomseekError):
    """A source refuses our credentials, and asking again would not help."""


class EngineError(DicomseekError):
    """Elasticsearch could not be started or reached, refused a request, or answered only in part."""


class IndexNotFound(EngineError):
    """Nothing has been indexed under this name."""
