import pytest

from amplease.host.plan import check, failure_samples


@pytest.fixture
def fewer_runs(monkeypatch):
    """For tests that do not depend on how narrow the intervals are."""
    monkeypatch.setattr(check, "_RUNS", 3000)
    monkeypatch.setattr(failure_samples, "_PER_LEVEL", 3000)
    monkeypatch.setattr(failure_samples, "_PER_LEVEL_JUDGED", 10_000)
