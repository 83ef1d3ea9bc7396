"""How often the files of a WADO answer are opened."""

from collections import Counter

import pytest

from dicomseek.retrieval import Retrieval
from dicomseek.retrieve.held import key_of
from dicomseek.retrieve.instance_file import InstanceFile
from dicomseek.server.dicomweb.gathering import Gathering
from dicomseek.server.records import Query
from dicomseek.sources.reopening import Reopening


@pytest.mark.parametrize(("read_ahead", "expected"), [(1 << 20, [1, 1, 1, 1, 1]), (1, [1, 2, 2, 2, 2])])
def test_a_file_that_is_read_ahead_is_opened_once(scans, monkeypatch, read_ahead, expected):
    openings = Counter()
    opened = Reopening.opened

    def counted(self, location, container):
        openings[location] += 1
        return opened(self, location, container)

    monkeypatch.setattr(Reopening, "opened", counted)
    retrieval = Retrieval(scans._backend)
    instances = list(retrieval.holdings().under(*key_of(["2.25.1"])))
    gathering = Gathering(retrieval.finder, Query("WADO-RS", "", ""), {"*"}, InstanceFile.whole)
    sent = [b"".join(chunks) for _, chunks in gathering.begin(instances, read_ahead)]
    assert sent == [path.read_bytes() for path in scans.files[1]]
    assert list(openings.values()) == expected
