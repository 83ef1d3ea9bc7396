"""A record: the document in the files index that says what an entry held when it was read."""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

# Before a stamp, it keeps that stamp from equalling any file's.
_UNCONFIRMED = "?"


class Origin(NamedTuple):
    """Where an instance document came from. Of two copies, the one with the greater origin wins."""

    modified: int
    content: str
    file: str
    """The id of the file's record; empty for a dataset that was handed to us."""
    size: int


NO_ORIGIN = Origin(0, "", "", 0)


class LeftOut(NamedTuple):
    """The members of a container that have no records, because they had been removed."""

    instances: int = 0
    tombstones: tuple[str, ...] = ()


@dataclass(frozen=True, slots=True)
class Record:
    key: str
    location: str
    stamp: str
    is_confirmed: bool = True
    """False while its instance is being written, and if its file could not be read again when that was needed."""
    instance_key: str = ""
    origin: Origin = NO_ORIGIN
    patient_key: str = ""
    """Empty before format 3."""
    container: str = ""
    """The location of the container that the entry is a member of."""
    members: int | None = None
    """For a container, how many instances it holds."""
    left_out: LeftOut = LeftOut()  # noqa: RUF009 - immutable
    version: dict[str, Any] = field(default_factory=dict, compare=False)
    """The options with which a write holds only if the stored record is still this one."""

    @classmethod
    def of(cls, hit: dict[str, Any]) -> Self:
        stored = hit["_source"]
        stamp = stored.get("stamp") or (stored.get("state") or "").partition(":")[2]
        left_out = stored.get("left_out")
        return cls(
            key=hit["_id"],
            location=stored["location"],
            stamp=stamp.removeprefix(_UNCONFIRMED),
            is_confirmed=bool(stamp) and not stamp.startswith(_UNCONFIRMED),
            instance_key=stored.get("instance_key", ""),
            origin=Origin(*stored["origin"]) if "origin" in stored else NO_ORIGIN,
            patient_key=stored.get("patient_key", ""),
            container=stored.get("container", ""),
            members=stored.get("instances"),
            left_out=LeftOut(left_out["instances"], tuple(left_out["tombstones"])) if left_out else LeftOut(),
            version={"if_seq_no": hit["_seq_no"], "if_primary_term": hit["_primary_term"]} if "_seq_no" in hit else {},
        )

    @property
    def is_container(self) -> bool:
        return self.members is not None

    @property
    def file_location(self) -> str:
        """Of what a source lists: the entry itself, or its container."""
        return self.container or self.location

    def says_the_same_as(self, other: "Record") -> bool:
        """Whether the two differ at most in being confirmed."""
        return self == replace(other, is_confirmed=self.is_confirmed)

    def source(self) -> dict[str, Any]:
        stamp = self.stamp if self.is_confirmed else unconfirmed(self.stamp)
        if self.is_container:
            source: dict[str, Any] = {"location": self.location, "stamp": stamp, "instances": self.members}
            if self.left_out.instances:
                source["left_out"] = self.left_out._asdict()
            return source
        source = {"location": self.location, "instance_key": self.instance_key, "origin": tuple(self.origin)}
        if self.patient_key:
            source["patient_key"] = self.patient_key
        if self.container:
            source["container"] = self.container
            source["stamp"] = stamp
        else:
            source["state"] = state_of(self.key, stamp)
        return source


def unconfirmed(stamp: str) -> str:
    return _UNCONFIRMED + stamp


def state_of(key: str, stamp: str) -> str:
    """One term for a plain file and its stamp, so that one query tells which of many files are unchanged."""
    return f"{key}:{stamp}"
