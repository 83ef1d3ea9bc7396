"""Metrics of the indexing runs, read from the index at each scrape.

No label holds a path. A path can name a patient, and more people read a monitoring system than may search.
"""

from collections.abc import Iterator, Sequence
from datetime import datetime

from prometheus_client.core import GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from dicomseek import history
from dicomseek.backend import Backend
from dicomseek.settings.errors import EngineError

_MOST_SOURCES = 100


class RunMetrics(Collector):
    def __init__(self, backend: Backend) -> None:
        self._backend = backend

    def collect(self) -> Iterator[Metric]:
        """While the engine is away, the gauges are absent rather than 0."""
        readable = GaugeMetricFamily("dicomseek_run_log_up", "Whether the log of indexing runs could be read.")
        try:
            reader = self._backend.reader().without_retries()
            gaps = history.gaps(reader)
            sources = history.sources(reader)
        except EngineError:
            readable.add_metric([], 0)
            yield readable
            return
        readable.add_metric([], 1)
        yield readable
        yield GaugeMetricFamily("dicomseek_unfinished", "Runs and batches that have not ended.", gaps.unfinished)
        yield GaugeMetricFamily("dicomseek_failed_files", "Files that failed and are not mended.", gaps.failed)
        yield from _of_sources(sources[:_MOST_SOURCES])


def _of_sources(sources: Sequence[history.SourceStatus]) -> list[Metric]:
    def gauge(name: str, meaning: str) -> GaugeMetricFamily:
        return GaugeMetricFamily(f"dicomseek_source_{name}", meaning, labels=["source"])

    unfinished = gauge("unfinished", "Whether a run of the source is unfinished.")
    failed = gauge("failed_files", "Files of the source that failed and are not mended.")
    ended = gauge("last_run_timestamp_seconds", "When the last finished run ended.")
    seconds = gauge("last_run_duration_seconds", "How long the last finished run took.")
    indexed = gauge("last_run_indexed_files", "Files that the last finished run indexed.")
    for source in sources:
        unfinished.add_metric([source.id], source.unfinished)
        failed.add_metric([source.id], source.failed)
        last = next((run for run in source.runs if run.finished), None)
        if last and last.ended:
            ended.add_metric([source.id], datetime.fromisoformat(last.ended).timestamp())
            seconds.add_metric([source.id], last.seconds or 0)
            indexed.add_metric([source.id], last.indexed)
    return [unfinished, failed, ended, seconds, indexed]
