"""After any history, one clean `index --prune` gives the answers of a fresh index, less what was removed.

TEST_SEEDS=300-999 chooses other seeds for the slow test. A failure prints the history that led to it.
"""

import os

import pytest

from tests.indexer.histories.model import assert_one_run_heals
from tests.indexer.histories.random_history import History

FIRST, _, LAST = os.environ.get("TEST_SEEDS", "0-299").partition("-")
SEEDS_IN_CI = range(1000, 1006)
SEEDS_FOR_EACH_WITH_UPGRADES = 15


def on_indices(seeds):
    """Half of them get new indices. Those that have been emptied remember their rollups, and refuse first writes."""
    return [pytest.param(seed, marks=[pytest.mark.new_archive] if seed % 4 < 2 else []) for seed in seeds]


@pytest.fixture
def live_and_heal(archive, folder, engine, transport, monkeypatch):
    def live_and_heal(seed):
        if seed % 4 == 1:  # As in a large run: several batches at once, and settling beside them.
            monkeypatch.setattr("dicomseek.indexer.intake._BYTES_IN_A_BATCH", 1000)
            monkeypatch.setattr("dicomseek.indexer.writing.pipeline._SHORTEST_PAUSE_SECONDS", 0.02)
        with_upgrades = seed % SEEDS_FOR_EACH_WITH_UPGRADES == 0
        history = History(seed, folder, archive, engine, transport, with_upgrades=with_upgrades)
        try:
            removed = history.live()
        finally:
            print("\n".join(history.diary))
        assert_one_run_heals(archive, folder, removed)

    return live_and_heal


@pytest.mark.long
@pytest.mark.parametrize("seed", on_indices(SEEDS_IN_CI))
def test_a_few_histories(live_and_heal, seed):
    live_and_heal(seed)


@pytest.mark.slow
@pytest.mark.parametrize("seed", on_indices(range(int(FIRST), int(LAST or FIRST) + 1)))
def test_many_histories(live_and_heal, seed):
    live_and_heal(seed)
