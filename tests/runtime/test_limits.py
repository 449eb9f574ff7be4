"""The memory that work may take."""

import pytest

import geoauto
from geoauto._runtime import limits
from tests.support.builders import landscape
from tests.support.environment import posix_only


@pytest.mark.parametrize(
    ("groups", "files", "least"),
    [
        ("0::/", {"memory.max": "2000"}, 2000),
        ("0::/user/job", {"memory.max": "max", "user/memory.max": "3000", "user/job/memory.max": "5000"}, 3000),
        ("4:memory:/batch/7", {"memory/batch/7/memory.limit_in_bytes": "4000"}, 4000),
        ("0::/", {"memory.max": "max", "other/memory.max": "1"}, None),
    ],
)
def test_a_containers_limit_is_found(groups, files, least, tmp_path):
    for name, text in (
        {f"sys/fs/cgroup/{name}": text for name, text in files.items()} | {"proc/self/cgroup": groups}
    ).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    assert min(limits._container_limits(tmp_path), default=None) == least


@posix_only
def test_work_past_the_process_limit_is_refused_and_less_of_it_runs(monkeypatch):
    import resource

    fit = geoauto.fit("z ~ a", landscape())
    monkeypatch.setattr(resource, "getrlimit", lambda kind: (100_000_000, -1))
    with pytest.raises(geoauto.GeoautoError, match=r"limit here is 0.1 GB. Ask for fewer draws"):
        fit.simulate(100_000)
    assert fit.simulate(100).sizes["draw"] == 100
