"""What a newcomer writes first, and the reverse question."""

import json
import math

import numpy as np
import pytest

import psa_explorer as psa
from psa_explorer.cli import main
from psa_explorer.model_file import read_model, write_model
from tests.families import closed_forms

MM1 = psa.Queue(arrival_rate=0.5, service_rate=1)
CENTRE = psa.Queue(arrival_rate=48, service_rate=1)


def refusal(text):
    with pytest.raises(psa.ModelError) as caught:
        read_model(text.encode())
    return str(caught.value)


@pytest.mark.parametrize(
    "family",
    ["M/M/3", "mmc", "M/G/1", "M/M/c/K", "M/D/2", "tandem", "Jackson network", "jsq", "priority", "closed"],
)
def test_a_family_by_another_name_gets_lines_that_work(family):
    _, lines = refusal(f'family = "{family}"').split("\n", 1)
    assert (
        psa.solve(read_model(lines.encode()), measures=["E[N1]"], digits=3).at()["E[N1]"].status
        == "converged"
    )
    assert family != "M/M/3" or "servers = 3" in lines


def test_a_networks_misplaced_keys_are_sent_to_the_right_place():
    assert "arrivals = [{ rate" in refusal('family = "network"\narrival_rate = 1\nservice_rates = [2]')
    assert "servers = 3 }]" in refusal('family = "network"\nservers = 3\nservice_rates = [2]')


def test_a_fixed_time_points_to_erlang():
    assert "erlang = 20" in refusal('family = "queue"\narrival_rate = 1\nservice = { mean = 0.5, scv = 0 }')


def test_one_value_stands_for_all_queues():
    short = psa.Polling(
        arrival_rates=[0.1, 0.2], service_rates=1, discipline="exhaustive", switchover={"mean": 1}
    )
    assert short == psa.Polling(
        arrival_rates=[0.1, 0.2],
        service_rates=[1, 1],
        discipline=["exhaustive"] * 2,
        switchover=[{"mean": 1}] * 2,
    )
    assert psa.BirthDeath(arrival=["0.5"], departure=["1"]).load == 1


def test_arithmetic_carries_the_error():
    a, b = psa.Estimate(2, 0.01, "approximate"), psa.Estimate(4, 0.1, "approximate", method="simulation")
    assert ((a + b).value, (a + b).error, (a + b).method) == (6, pytest.approx(0.11), "simulation")
    assert (a / b).error == pytest.approx(2.01 / 3.9 - 0.5)
    assert [x.value for x in (60 * a, 1 - a, a**2, -a, sum([a, b]), np.float64(2) * a)] == [
        120,
        -1,
        4,
        -2,
        6,
        4,
    ]
    assert (a / (b - 4)).status == (a + psa.Estimate(1, None, "unreliable")).status == "unreliable"
    assert (f"{a:.2f}", f"{a}", a < b, round(a / b, 1)) == ("2.00", str(a), True, 0.5)
    fine = psa.Estimate(1, 1e-7, "converged")
    assert ((3 * fine).status, (fine - 0.999).status) == ("converged", "approximate")
    with pytest.warns(UserWarning, match="unreliable"):
        format(psa.Estimate(1, None, "unreliable"), ".2f")


def test_a_frame_of_measures_and_a_series():
    solution = psa.solve(MM1)
    assert solution.at(0.75).to_frame().loc["E[L]", "value"] == pytest.approx(3)
    series = solution.series("E[L]", 0.5, terms=6)
    assert series.coefficients == pytest.approx([0, 1, 1, 1, 1, 1, 1])
    assert (series.partial_sums[-1], series.epsilon[2][-1]) == pytest.approx((1 - 0.5**6, 1))


def test_the_highest_load():
    found = psa.highest_load(MM1, "E[L]", at_most=9)
    assert found.decided and found.low <= 0.9 <= found.high < found.low + 1e-6
    step = psa.highest_load(MM1, "p95[L]", at_most=4)
    assert step.decided and step.value == pytest.approx(0.05**0.2, rel=1e-6)
    loss = psa.highest_load(psa.Queue(arrival_rate=1, service_rate=1, capacity=1), "P[block]", at_most=0.9)
    assert loss.value == pytest.approx(9, rel=1e-6)


@pytest.mark.slow
def test_targets_that_every_load_meets_or_none():
    assert psa.highest_load(MM1, "E[S]", at_most=0.5).value is None
    assert "Every load" in str(psa.highest_load(MM1, "P[busy]", at_most=2))
    assert psa.highest_load(MM1, "throughput", at_least=0.7).value == 1
    assert psa.least(MM1, "load", "throughput", at_least=0.7).value == pytest.approx(0.7)


def test_the_least_number_of_servers():
    def answered(c):
        return 1 - closed_forms.mmc(48, 1, c)[c:].sum() * math.exp(-(c - 48) / 9)

    found = psa.least(CENTRE, "servers", "P[W<=1/9]", at_least=0.8)
    assert found.decided and found.value == next(c for c in range(49, 99) if answered(c) >= 0.8)
    assert found.estimate.value == pytest.approx(answered(found.value))


def test_the_least_rate_is_no_whole_number():
    found = psa.least(MM1, "service_rate", "E[S]", at_most=0.25)
    assert found.decided and found.low <= 4.5 <= found.high < found.low + 1e-5


def test_a_tie_is_left_open():
    found = psa.least(
        psa.Queue(arrival_rate=1, service_rate=1, capacity=9), "capacity", "P[block]", at_most=0.25
    )
    assert (found.decided, found.low, found.high) == (False, 3, 4) and "leave it open" in str(found)


def test_the_target_command(tmp_path, capsys):
    (file := tmp_path / "model.toml").write_text(write_model(MM1))
    assert main(["target", str(file), "--measure", "L", "--at-most", "3", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["value"] == pytest.approx(0.75)
    assert main(["target", str(file), "--measure", "Wq", "--at-most", "0.1", "--least", "servers"]) == 0
    assert capsys.readouterr().out.startswith("servers = 2.")
    assert main(["target", str(file), "--measure", "L"]) == 2
    assert main(["target", str(file), "--measure", "L", "--at-most", "3", "--least", "server"]) == 2
    assert "Did you mean servers" in capsys.readouterr().err
