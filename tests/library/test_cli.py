import csv
import io
import json
import os
import subprocess
import sys

import pytest

from psa_explorer import assets
from psa_explorer.cli import main

MODELS = assets.PUBLISHED / "models"
TABLE_1 = MODELS / "polling-alternating.toml"
MM1 = "family = 'shortest_queue'\narrival_rate = 0.5\nservice_rates = [1]\n"


@pytest.fixture
def run(capsys):
    def run(*words, status=0):
        assert main([str(word) for word in words]) == status
        output = capsys.readouterr()
        assert (output.out if status == 2 else output.err) == ""
        if status == 2:
            return output.err
        return json.loads(output.out, parse_constant=pytest.fail) if "--json" in words else output.out

    return run


@pytest.fixture
def file(tmp_path):
    def file(text):
        (tmp_path / "model.toml").write_text(text, encoding="utf-8")
        return tmp_path / "model.toml"

    return file


def test_solve_prints_the_usual_measures_at_the_files_load(run):
    lines = [line.split() for line in run("solve", TABLE_1).splitlines()]
    load, _, value, *rest = next(line for line in lines if line[1:2] == ["E[N1]"])
    assert (load, value[:8], rest[2]) == ("0.8", "3.271594", "converged")


def test_solve_as_json(run, file):
    results = run(
        "solve", file(MM1), "--load", "0.9,0.5", "--measure", "e[l]", "--measure", "P[W>2]", "--json"
    )["results"]
    assert [result["load"] for result in results] == [0.9, 0.5]
    assert list(results[0]["measures"]) == ["E[L]", "P[W>2]"]
    assert results[0]["measures"]["E[L]"] == {
        "value": pytest.approx(9),
        "error": pytest.approx(0, abs=1e-6),
        "status": "converged",
        "method": "series",
    }


def test_solve_as_csv_over_a_range_of_loads(run, file):
    rows = list(
        csv.DictReader(
            io.StringIO(run("solve", file(MM1), "--load", "0.2:0.8:3", "--measure", "E[L]", "--csv"))
        )
    )
    assert [(row["load"], float(row["value"])) for row in rows] == [
        ("0.2", pytest.approx(0.25)), ("0.5", pytest.approx(1)), ("0.8", pytest.approx(4)),
    ]  # fmt: skip


def test_an_unreliable_value_has_no_error_and_says_why(run):
    words = ["solve", TABLE_1, "--load", "0.99", "--terms", "4", "--G", "0", "--measure", "E[N2]"]
    found = run(*words, "--json")["results"][0]["measures"]["E[N2]"]
    assert (found["status"], found["error"]) == ("unreliable", None)
    assert found["note"] in run(*words)


def test_flags_go_before_the_files_solver_table(run, file):
    path = file(TABLE_1.read_text() + "[solver]\nterms = 30\nG = 2\n")
    found = run("solve", path, "--terms", "25", "--json")
    assert (found["terms"], found["G"]) == (25, 2)


@pytest.mark.parametrize("measure", ["E[N1]", "E[N2]"])
def test_series_reproduces_table_1_of_blanc_1990(run, measure):
    found = run("series", TABLE_1, "--measure", measure, "--terms", 40, "--G", 2, "--json")
    assert len(found["coefficients"]) == len(found["partial_sums"]) == 41
    rows = [row for row in assets.published("epsilon-table") if row["measure"] == measure]
    assert len(rows) == 36
    for row in rows:
        printed = "3.2716" if row["printed"] == "3.1716" else row["printed"]  # a misprint
        computed = found["epsilon"][row["order"]][int(row["terms"]) - 41]
        assert computed == pytest.approx(float(printed), abs=10.0 ** -len(printed.partition(".")[2])), row


@pytest.mark.parametrize(
    ("model", "printed"),
    [
        ("tandem-fast-first", {1: "0.2250", 5: "1.766", 10: "3.245", 20: "4.877", 40: "6.410", 60: "6.945"}),
        ("ring-2", {1: "0.2700", 5: "2.007", 10: "4.326", 20: "8.387", 40: "14.79", 60: "19.37"}),
    ],
)
def test_series_reproduces_the_partial_sums_of_the_network_paper(run, model, printed):
    found = run(
        "series", MODELS / f"{model}.toml", "--measure", "E[L]", "--terms", max(printed), "--G", 0, "--json"
    )
    for terms, text in printed.items():
        assert found["partial_sums"][terms] == pytest.approx(
            float(text), abs=10.0 ** -len(text.partition(".")[2])
        )


def test_series_that_break_down_are_still_strict_json(run, file):
    found = run("series", file(MM1), "--measure", "P[L=0]", "--terms", 8, "--G", 0, "--json")
    assert found["coefficients"][:3] == pytest.approx([1, -1, 0])
    assert found["epsilon"]["8"][-1] == pytest.approx(0.5)


def test_series_as_a_table(run):
    last = run("series", TABLE_1, "--measure", "E[N1]", "--terms", 20, "--G", 2).splitlines()[-1].split()
    assert [last[0], f"{float(last[3]):.4f}", f"{float(last[-1]):.6f}"] == ["20", "3.2545", "3.271366"]


def test_asymptotics_of_mm1(run, file):
    found = run("asymptotics", file(MM1), "--measure", "E[L]", "--json")["measures"]["E[L]"]
    assert found["light_traffic"] == [{"power": k, "coefficient": pytest.approx(1)} for k in (1, 2, 3)]
    heavy = {term["power"]: term["value"] for term in found["heavy_traffic"]}
    assert [heavy[-1], heavy[0]] == pytest.approx([1, -1])
    assert "(1 − ρ)^-1" in run("asymptotics", file(MM1), "--measure", "E[L]")


def test_check_agrees_three_ways(run):
    words = ["check", TABLE_1, "--load", "0.5", "--measure", "E[N1]", "--events", "200000"]
    found = run(*words, "--json")
    assert [law["holds"] for law in found["identities"]] == [True, True]
    assert found["measures"]["E[N1]"]["simulation"]["agrees"] is True
    assert found["measures"]["E[N1]"]["direct"]["agrees"] is True
    assert run(*words).endswith("4 agree, 0 differ, 0 undecided.\n")


def test_check_does_not_judge_by_a_chain_that_was_cut_short(run):
    found = run("check", TABLE_1, "--measure", "E[N1]", "--events", "10000", "--max-states", "200", "--json")
    assert found["measures"]["E[N1]"]["direct"]["agrees"] is None


def test_reference_prints_what_differs(run, monkeypatch):
    assert run("reference", "--only", "alternating").startswith("2 of 2 values hold")
    rows = assets.published("values")[:2]
    monkeypatch.setattr(assets, "published", lambda name: [rows[0], rows[1] | {"expected": "0.7"}])
    output = run("reference", status=1)
    assert "0.65681138" in output
    assert "1 of 2 values hold" in output


def test_sweep_marks_the_unstable_point(run, file):
    words = ["sweep", file(MM1), "--vary", "service_rates[1]=0.4,1,2.5", "--measure", "E[L]"]
    rows = run(*words, "--json")["results"]
    assert [(row["status"], row["value"]) for row in rows] == [
        ("failed", None), ("converged", pytest.approx(1)), ("converged", pytest.approx(0.25)),
    ]  # fmt: skip
    assert run(*words, "--csv").splitlines()[1].startswith("0.4,E[L],,,failed,")
    assert "unstable" in run(*words)


def test_optimise_follows_the_c_mu_rule(run):
    assert run("optimise", TABLE_1, "--load", "0.6", "--workers", 1, "--json")["best"]["bernoulli"] == [0, 1]
    assert "Best bernoulli: 1, 0." in run(
        "optimise", TABLE_1, "--load", "0.6", "--costs", "1,0", "--workers", 1
    )


@pytest.mark.parametrize(
    ("words", "named"),
    [
        (["solve"], "FILE"),
        (["solve", "missing.toml"], "missing.toml"),
        (["solev", TABLE_1], "Did you mean solve"),
        ([TABLE_1], "psa-explorer solve"),
        (["solve", TABLE_1, "--lod", "0.5"], "Did you mean --load"),
        (["solve", TABLE_1, "--g", "2"], "Did you mean --G"),
        (["solve", TABLE_1, "--load", "0.5", "0.6"], "one word too many"),
        (["solve", TABLE_1, "--load", "1"], "unstable"),
        (["solve", TABLE_1, "--load", "0,5"], "decimal comma"),
        (["solve", TABLE_1, "--load", "nan"], "--load"),
        (["solve", TABLE_1, "--load", "-1"], "load"),
        (["solve", TABLE_1, "--load", ""], "--load"),
        (["solve", TABLE_1, "--load", "0:1"], "first:last:count"),
        (["solve", TABLE_1, "--measure", "E[N3]"], "no queue 3"),
        (["solve", TABLE_1, "--measure", "P[H>1]"], "Ask for"),
        (["solve", TABLE_1, "--digits", "40"], "digits"),
        (["solve", TABLE_1, "--terms", "2.5"], "--terms"),
        (["solve", TABLE_1, "--terms", "1000000"], "terms"),
        (["solve", TABLE_1, "--G", "-1"], "G"),
        (["solve", TABLE_1, "--max-seconds", "0"], "max_seconds"),
        (["solve", TABLE_1, "--json", "--csv"], "--csv"),
        (["solve", MODELS / "polling-order-abcd.toml", "--terms", "1500"], "terms"),
        (["series", TABLE_1], "--measure"),
        (["check", TABLE_1, "--seed", "-1"], "seed"),
        (["reference", "--only", "nothing"], "--only"),
        (["reference", "--digits", "0"], "digits"),
        (["sweep", TABLE_1, "--vary", "bernouli[1]=0,1"], "Did you mean bernoulli[1]"),
        (["sweep", TABLE_1, "--vary", "load"], "--vary"),
        (["optimise", MODELS / "shortest-2.toml"], "polling"),
        (["optimise", TABLE_1, "--costs", "1"], "costs"),
        (["--port", "70000"], "--port"),
        (["serve", "--max-queues", "0"], "--max-queues"),
    ],
    ids=lambda value: (
        " ".join(word for word in value if isinstance(word, str)) if isinstance(value, list) else ""
    ),
)
def test_bad_input_is_one_message_and_status_2(run, words, named):
    message = run(*words, status=2)
    assert named in message
    assert message.count("\n") == 1


def test_a_files_text_cannot_steer_the_terminal(run, file):
    assert "\x1b" not in run("solve", file(MM1 + 'name = "\\u001b[2J"'))
    assert "\x1b" not in run("solve", file(MM1 + '"\\u001b[2J" = 1'), status=2)


def test_the_real_command_in_an_ascii_locale_imports_no_plotting_library():
    command = [sys.executable, "-X", "importtime", "-m", "psa_explorer", "solve", TABLE_1]
    done = subprocess.run(
        command, capture_output=True, env=os.environ | {"PYTHONIOENCODING": "ascii"}, check=True
    )
    assert "± " in done.stdout.decode()
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.decode().splitlines()}
    assert "numba" in imported
    assert not imported & {"panel", "bokeh", "holoviews", "pandas", "matplotlib", "distributed", "layouts"}
