"""The four levels of the DICOM information model."""

from enum import IntEnum

from dicomseek.settings.errors import UsageError


class Level(IntEnum):
    """Ordered from the top: a smaller level is a higher one."""

    PATIENT = 0
    STUDY = 1
    SERIES = 2
    INSTANCE = 3

    @classmethod
    def parse(cls, level: "str | Level") -> "Level":
        if isinstance(level, Level):
            return level
        name = str(level).strip().upper()
        try:
            return cls["INSTANCE" if name == "IMAGE" else name]
        except KeyError:
            raise UsageError(f'"{level}" is no level. Use patient, study, series or instance.') from None

    @property
    def label(self) -> str:
        return self.name.lower()

    @property
    def plural(self) -> str:
        return ("patients", "studies", "series", "instances")[self]
