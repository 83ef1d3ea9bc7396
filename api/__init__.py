"""DICOM search on Elasticsearch. These names are the public interface; the subpackages are not."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from dicomseek.archive import Archive, Status
    from dicomseek.functions import Translation, flatten, matches, translate
    from dicomseek.history import RunStatus, SourceStatus
    from dicomseek.indexer.report import CheckReport, Failure, IndexReport, Problem
    from dicomseek.query.hints.remarks import Remark
    from dicomseek.settings.errors import (
        DicomseekError,
        EngineError,
        IndexNotFound,
        InvalidDicom,
        InvalidKey,
        UsageError,
    )

__all__ = [
    "Archive",
    "CheckReport",
    "DicomseekError",
    "EngineError",
    "Failure",
    "IndexNotFound",
    "IndexReport",
    "InvalidDicom",
    "InvalidKey",
    "Problem",
    "Remark",
    "RunStatus",
    "SourceStatus",
    "Status",
    "Translation",
    "UsageError",
    "flatten",
    "matches",
    "translate",
]

if not TYPE_CHECKING:
    # Loaded on first use, so that a worker process or `dicomseek --help` imports only what it needs.
    def __getattr__(name: str) -> object:
        if name in __all__:
            for module in (
                "settings.errors",
                "indexer.report",
                "history",
                "archive",
                "functions",
                "query.hints.remarks",
            ):
                found = getattr(import_module(f"dicomseek.{module}"), name, None)
                if found:
                    globals()[name] = found
                    return found
        raise AttributeError(f"module 'dicomseek' has no attribute '{name}'")

    def __dir__() -> list[str]:
        return __all__
