from dataclasses import replace

import pytest

from psa_explorer import cache as cache_module
from psa_explorer import sweep
from psa_explorer.cache import Cache, cache_key
from psa_explorer.solver.base.request import Request
from psa_explorer.solver.models import Polling
from psa_explorer.solver.solve import solve

REQUEST = Request(terms=20, G=0)


def mm1(rate):
    return Polling(arrival_rates=[rate], service_rates=[1], bernoulli=[1])


def test_a_result_outlives_the_process_that_solved_it(tmp_path):
    Cache(tmp_path).solve(mm1(0.5), REQUEST)
    assert Cache(tmp_path).stored(mm1(0.5), REQUEST).estimate("E[L]", 0.75).value == pytest.approx(3)


def test_the_key_holds_all_that_a_result_depends_on(monkeypatch):
    keys = [cache_key(mm1(0.5), REQUEST), cache_key(mm1(0.5 + 1e-15), REQUEST)]
    keys += [
        cache_key(mm1(0.5), Request(terms=20, G=0, **more)) for more in ({"digits": 7}, {"loads": (0.3,)})
    ]
    monkeypatch.setenv("PSA_EXPLORER_MAX_MEMORY_MB", "77")
    keys.append(cache_key(mm1(0.5), REQUEST))
    monkeypatch.setattr(cache_module, "ENGINE_VERSION", "later")
    keys.append(cache_key(mm1(0.5), REQUEST))
    assert len(set(keys)) == len(keys)


@pytest.mark.parametrize("damage", ["empty", "cut", "flipped", "another's"])
def test_a_damaged_entry_is_computed_again(tmp_path, damage):
    Cache(tmp_path / "other").solve(mm1(0.25), REQUEST)
    Cache(tmp_path).solve(mm1(0.5), REQUEST)
    [path], [other] = tmp_path.glob("*.series"), tmp_path.glob("other/*.series")
    data = path.read_bytes()
    flipped = data[:900] + bytes([data[900] ^ 1]) + data[901:]
    path.write_bytes(
        {"empty": b"", "cut": data[:-5], "flipped": flipped, "another's": other.read_bytes()}[damage]
    )

    assert Cache(tmp_path).stored(mm1(0.5), REQUEST) is None
    assert Cache(tmp_path).solve(mm1(0.5), REQUEST).model == mm1(0.5)
    assert Cache(tmp_path).stored(mm1(0.5), REQUEST) is not None


def test_memory_and_disk_are_bounded_and_drop_the_least_recently_used(tmp_path):
    size = Cache(tmp_path / "one").solve(mm1(0.1), REQUEST).nbytes
    on_disk = next(tmp_path.glob("one/*")).stat().st_size
    cache = Cache(tmp_path, memory_bytes=int(2.5 * size), disk_bytes=int(3.5 * on_disk))
    (tmp_path / "notes.txt").write_text("not ours")
    for rate in (0.1, 0.2, 0.3, 0.4, 0.5, 0.4, 0.6):
        cache.solve(mm1(rate), REQUEST)
    assert [rate for rate in (0.3, 0.4, 0.5, 0.6) if cache.peek(mm1(rate), REQUEST)] == [0.4, 0.6]
    assert len(list(tmp_path.glob("*.series"))) == 3
    assert (tmp_path / "notes.txt").exists()


def test_a_folder_that_cannot_be_written_costs_only_time(tmp_path):
    (tmp_path / "file").touch()
    assert Cache(tmp_path / "file" / "cache").solve(mm1(0.5), REQUEST).estimate(
        "E[L]", 0.5
    ).value == pytest.approx(1)


def test_a_failed_write_leaves_no_part_of_an_entry(tmp_path, monkeypatch):
    def disk_full(*_):
        raise OSError("No space left on device")

    monkeypatch.setattr(cache_module, "_seal", disk_full)
    assert Cache(tmp_path).solve(mm1(0.5), REQUEST).terms == 20
    assert list(tmp_path.iterdir()) == []


def cut_short(terms):
    """What the clock leaves of a solve after so many terms."""
    model = Polling(arrival_rates=[0.64, 0.32], service_rates=[1, 2], bernoulli=[0, 0])
    return model, replace(solve(model, Request(terms=terms)), request=Request(), cut_short=True)


def test_a_result_that_the_clock_cut_short_is_shared_for_a_while_and_then_solved_again(tmp_path, monkeypatch):
    (model, poor), cache = cut_short(16), Cache(tmp_path)
    cache.store(model, Request(), poor)
    assert cache.solve(model, Request()) is poor
    assert Cache(tmp_path).stored(model, Request()) is None
    monkeypatch.setattr(cache_module, "_KEEP_CUT_SHORT_SECONDS", 0)
    assert cache.solve(model, Request()).estimate("E[N1]", 0.8).status == "converged"
    assert Cache(tmp_path).stored(model, Request()).terms > 16


def test_a_poorer_result_never_hides_a_better_one(tmp_path):
    (model, poor), (_, fair) = cut_short(16), cut_short(30)
    Cache(tmp_path).store(model, Request(), fair)
    assert Cache(tmp_path).store(model, Request(), poor).terms == 30
    assert Cache(tmp_path).best_known(model, Request()).terms == 30


def test_a_sweep_does_not_take_a_result_that_was_cut_short_from_the_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("PSA_EXPLORER_CACHE", str(tmp_path))
    model, poor = cut_short(16)
    request = Request(digits=4, max_seconds=10, loads=(0.8,), measures=("E[N1]",))
    cache_module.shared_cache().store(model, request, replace(poor, request=request))
    assert sweep(model, {"load": [0.8]}, "E[N1]").statuses("E[N1]").tolist() == ["converged"]
    assert cache_module.shared_cache().stored(model, request).terms > 16
