from types import SimpleNamespace

import pytest

from rpdsl.studies import pools


@pytest.mark.parametrize(
    ("platform", "asked", "started"), [("win32", 64, 61), ("win32", 8, 8), ("linux", 64, 64)]
)
def test_windows_gets_no_more_processes_than_it_allows(platform, asked, started, monkeypatch):
    counts = []
    monkeypatch.setattr(pools, "sys", SimpleNamespace(platform=platform))
    monkeypatch.setattr(pools, "ProcessPoolExecutor", lambda count, *_: counts.append(count))
    pools.Processes(asked)
    assert counts == [started]
