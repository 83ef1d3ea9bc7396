"""Running jobs side by side, for sources and for the writer."""

import threading
from contextlib import closing
from functools import partial

import pytest

from dicomseek.indexer.writing.pipeline import Pipeline
from dicomseek.sources.threads import Threads


@pytest.mark.parametrize("at_once", [1, 2, 5])
def test_results_come_in_order_and_no_job_is_taken_before_there_is_room(at_once):
    results = []
    ahead = []

    def jobs():
        for number in range(20):
            ahead.append(number - len(results))
            yield partial(int, number)

    with closing(Threads()) as threads:
        for result in threads.results(jobs(), lambda: at_once):
            results.append(result)
    assert results == list(range(20))
    assert max(ahead) == at_once - 1


def test_one_job_at_a_time_needs_no_thread():
    assert list(Threads().results([threading.get_ident], lambda: 1)) == [threading.get_ident()]


def test_a_pipeline_raises_the_error_of_its_last_settling():
    def settle():
        raise OSError("no rollups")

    results = Pipeline(2, settle, lambda: True).results([lambda: "written"])
    assert next(results) == "written"
    with pytest.raises(OSError, match="no rollups"):
        next(results)
