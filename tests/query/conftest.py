import pytest

from dicomseek.query.execution import selection


@pytest.fixture(params=[selection.MOST_JOINED, 1], ids=["joined first", "joined page by page"])
def either_join(request, monkeypatch):
    monkeypatch.setattr(selection, "MOST_JOINED", request.param)
