"""Starting from an example, and changing its numbers with --set."""

import json
import re

import pytest

from psa_explorer import assets, load_model
from psa_explorer.cli import arguments, main
from psa_explorer.cli.solving import model_of

FILES = {example.key: str(example.path) for example in assets.examples()}


@pytest.fixture
def run(capsys):
    def run(*words, status=0):
        assert main(words) == status
        output = capsys.readouterr()
        assert (output.out if status else output.err) == ""
        return output.err if status else output.out

    return run


def test_every_listed_example_prints_its_file(run):
    listed = re.findall(r"^  (\S+)  ", run("examples"), flags=re.MULTILINE)
    assert sorted(listed) == sorted(FILES.keys() - set(assets.RETIRED))
    for example in assets.examples():
        assert run("examples", example.key) == example.path.read_text(encoding="utf-8")


@pytest.mark.parametrize("name", ["mmc", "MMC", "43-mmc", "43-mmc.toml"])
def test_a_saved_example_is_a_model_file(run, tmp_path, name):
    (tmp_path / "saved.toml").write_text(run("examples", name), encoding="utf-8")
    assert load_model(tmp_path / "saved.toml") == load_model(FILES["mmc"])


def test_an_unknown_example_gets_advice(run):
    assert "Did you mean erlang-b?" in run("examples", "erlangb", status=2)
    assert "run: psa-explorer examples" in run("examples", "../zzz", status=2)


@pytest.mark.parametrize(
    ("settings", "mean"),
    [
        (["servers=2", "arrival_rate=4"], 4 / 3),  # M/M/2 at load 1/2
        (["servers=inf"], 10 / 4),
        (["servers=1", "load=3/4"], 3),
    ],
)
def test_set_changes_what_is_solved(run, settings, mean):
    flags = [word for setting in settings for word in ("--set", setting)]
    [result] = json.loads(run("solve", FILES["mmc"], *flags, "--measure", "E[L]", "--json"))["results"]
    assert result["measures"]["E[L]"]["value"] == pytest.approx(mean)


@pytest.mark.parametrize(
    "command", ["solve", "series", "asymptotics", "check", "optimise", "target", "sweep --vary load=0.5"]
)
def test_every_command_that_reads_a_file_takes_set(command):
    flags = ["--set", "bernoulli=1", "--set", "Bernoulli[2] = 1/4"]
    options = arguments.parse([*command.split(), FILES["alternating"], *flags])
    assert model_of(options).to_dict() == load_model(FILES["alternating"]).to_dict() | {
        "bernoulli": [1, 0.25]
    }


@pytest.mark.parametrize("command", ["solve", "series", "check", "optimise", "target"])
def test_setting_the_load_is_the_load_flag(command):
    words = [command, FILES["mmc"]]
    assert arguments.parse([*words, "--set", "load=0.5"]) == arguments.parse([*words, "--load", "0.5"])


def test_set_reaches_a_parameter_of_your_own():
    options = arguments.parse(["solve", FILES["impatient"], "--set", "quit=0.3"])
    assert model_of(options).parameters == {"quit": 0.3}


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("solve --set servers", "is not PATH=VALUE"),
        ("solve --set =3", "is not PATH=VALUE"),
        ("solve --set server=3", "Did you mean servers?"),
        ("solve --set servers=many", "many"),
        ("solve --set servers=nan", "nan"),
        ("solve --set arrival_rate=0,5", "0.5"),
        ("solve --set servers=2.5", "the changed model is not valid. servers:"),
        ("solve --set arrival_rate=inf", "the changed model is not valid. arrival_rate"),
        ("solve --set load=0.5 --load 0.6", "also given by --load"),
        ("asymptotics --set load=0.5", "does not depend on the load"),
    ],
)
def test_a_bad_setting_is_refused(run, words, message):
    error = run(*words.split(), FILES["mmc"], status=2)
    assert "--set" in error
    assert message in error
