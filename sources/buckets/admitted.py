"""Objects by their locations, within the parts of buckets that a user has named."""

from dicomseek.sources.buckets import providers
from dicomseek.sources.buckets.bucket import Bucket, Object, Way
from dicomseek.sources.buckets.ranged import Meter, Ranged
from dicomseek.sources.interface import Entry
from dicomseek.sources.locations import lies_under
from dicomseek.values.headers.identity import digest

_NANOSECONDS_A_SECOND = 10**9


def entry_of(bucket_url: str, found: Object) -> Entry:
    location = bucket_url + found.key
    modified = int(found.modified) * _NANOSECONDS_A_SECOND
    stamp = f"{found.size}:{found.version or modified}"
    return Entry(digest(location), location, stamp, modified, found.size)


class AdmittedBuckets:
    """Reaches only the objects under the URLs that have been admitted, and counts what that costs."""

    def __init__(self) -> None:
        self.ways: dict[str, Way] = {}
        """By the URL that was named."""
        self.meter = Meter()

    def admit(self, url: str) -> Way:
        if url not in self.ways:
            self.meter.add(1)
            self.ways[url] = providers.way_into(url)
        return self.ways[url]

    def entry_at(self, location: str) -> Entry:
        bucket, key = self._bucket_and_key(location)
        self.meter.add(1)
        return entry_of(location.removesuffix(key), bucket.head(key)._replace(key=key))

    def open(self, location: str, size: int | None) -> Ranged:
        bucket, key = self._bucket_and_key(location)
        return Ranged(bucket, key, size, self.meter)

    def _bucket_and_key(self, location: str) -> tuple[Bucket, str]:
        for url, way in list(self.ways.items()):
            if lies_under(location, url):
                _, _, key = providers.split(location)
                return providers.bucket_of(way), key
        raise OSError("it lies in a bucket that has not been named")
