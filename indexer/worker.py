"""Files to documents. This is all that runs in a worker process."""

from functools import cache
from typing import NamedTuple

from dicomseek.indexer.documents import Document, NotAnInstance, assemble
from dicomseek.indexer.files import File
from dicomseek.indexer.reader import Reader
from dicomseek.indexer.report import Failure
from dicomseek.indexer.window import Window
from dicomseek.values.errors import InvalidDicom


class Recipe(NamedTuple):
    """The settings that decide what is made of a file."""

    fallback_charset: str = "latin_1"
    override_charset: str | None = None

    def reader(self) -> Reader:
        return Reader(self.fallback_charset, self.override_charset)


def read_file(reader: Reader, file: File) -> Document | Failure | None:
    """None for a file that is no DICOM instance."""
    size, modified, _ = file.stamp
    try:
        with open(file.path, "rb", buffering=0) as stream:
            return assemble(reader.read(Window(stream, size)), modified, file.key, size)
    except NotAnInstance:
        return None
    except InvalidDicom as error:
        return Failure(file.path, str(error))
    except OSError as error:
        return Failure(file.path, f"it cannot be read: {error.strerror}")
    except Exception as error:  # Whatever one file sets off, it must not cost the run.
        return Failure(file.path, f"reading it failed unexpectedly: {error!r}")


_reader_of_this_process = cache(Recipe.reader)


def read_files(recipe: Recipe, files: list[File]) -> list[Document | Failure | None]:
    reader = _reader_of_this_process(recipe)
    return [read_file(reader, file) for file in files]
