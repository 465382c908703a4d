"""No batch is lost or counted twice, and a damaged state is refused when it is opened."""

import json
import os
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import gofkit
from gofkit._render.atomic_write import write_whole
from tests.damage import damaged
from tests.helpers import make_rows

ROWS = make_rows(2000)
Y, P = ROWS.y.to_numpy(), ROWS.p.to_numpy()


@pytest.fixture
def pool():
    """Threads that take turns as often as they can."""
    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-6)
    with ThreadPoolExecutor(4) as threads:
        yield threads
    sys.setswitchinterval(interval)


def test_threads_lose_no_batch_of_a_monitor_and_count_each_key_once(pool):
    monitor = gofkit.Monitor()
    tasks = [pool.submit(monitor.update, Y, P, key=str(number // 2)) for number in range(40)]
    assert sum(isinstance(task.exception(), gofkit.InputError) for task in tasks) == 20
    assert json.loads(monitor.to_json())["state"]["n"] == 20 * len(Y)


def test_threads_lose_no_rows_of_an_accumulator(pool):
    total, part = gofkit.Accumulator(), gofkit.Accumulator().update(Y, P)
    list(pool.map(lambda odd: total.update(Y, P) if odd else total.merge(part), [0, 1] * 50))
    assert total.n == 100 * len(Y)
    with pytest.raises(gofkit.InputError, match="twice"):
        total.merge(total)


def test_the_next_write_removes_what_a_killed_one_left(tmp_path, monkeypatch):
    with monkeypatch.context() as killed:
        killed.setattr(os, "fsync", lambda _: sys.exit())
        killed.setattr(Path, "unlink", lambda *_, **__: None)
        for name in ("state", "other"):
            with pytest.raises(SystemExit):
                write_whole(tmp_path / name, b"half")
    write_whole(tmp_path / "state", b"whole")
    assert len(list(tmp_path.glob("*.part"))) == 1  # That of the other file may be in use.


def test_writers_of_one_file_leave_it_whole(pool, tmp_path):
    list(pool.map(lambda number: write_whole(tmp_path / "t", bytes([number]) * 999), range(40)))
    assert [path.name for path in tmp_path.iterdir()] == ["t"]
    assert len(set((tmp_path / "t").read_bytes())) == 1


@pytest.mark.parametrize(
    "name", ["accumulator_v1", "accumulator_v2", *(f"monitor_v{number}" for number in range(1, 6))]
)
def test_a_damaged_state_is_refused_when_it_is_opened_or_else_works(name):
    kind = gofkit.Monitor if "monitor" in name else gofkit.Accumulator
    saved, refused = (Path(__file__).parent / "data" / f"{name}.json").read_text(), 0
    for text in damaged(saved, int(os.environ.get("N", 100)), np.random.default_rng(0)):
        try:
            state = kind.from_json(text)
        except gofkit.InputError:
            refused += 1
            continue
        str(state.report() if kind is gofkit.Accumulator else state)
        kind.from_json(state.to_json())
    assert refused > 50
