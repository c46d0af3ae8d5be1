import codecs
import re

import pytest

import psa_explorer as psa
from psa_explorer import assets
from psa_explorer.model_file import read_model, write_model

CLEAN = """\
# Blanc’s “table 1”
format = 1
family = "polling"
name = "Café für zwei"
arrival_rates = [0.64, 0.32]
service = [{ rate = 1.0 }, { mean = 0.5, erlang = 2 }]
discipline = ["gated", { bernoulli = 0.5 }]
order = "cyclic"

[solver]
G = 2.0
"""
MODEL = psa.Polling(
    name="Café für zwei",
    arrival_rates=[0.64, 0.32],
    service=[{"rate": 1}, {"mean": 0.5, "erlang": 2}],
    discipline=["gated", {"bernoulli": 0.5}],
    order="cyclic",
    solver={"G": 2},
)


def quoted(opening, closing):
    first, *parts = CLEAN.split('"')
    return first + "".join((closing if k % 2 else opening) + part for k, part in enumerate(parts))


def refusal(text):
    with pytest.raises(psa.ModelError) as caught:
        read_model(text if isinstance(text, bytes) else text.encode())
    assert "\n" not in str(caught.value)
    return caught.value


@pytest.mark.parametrize(
    "data",
    [
        *(CLEAN.encode(e) for e in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")),
        codecs.BOM_UTF16_BE + CLEAN.encode("utf-16-be"),
        codecs.BOM_UTF8 + CLEAN.encode("utf-8-sig"),
        *(CLEAN.replace("\n", end).encode() for end in ("\r\n", "\r", "\r\r\n", "  \t\n")),
        CLEAN.encode() + b"\x1a",
        f"```toml\n{CLEAN}```\n".encode(),
        *(quoted(*pair).encode() for pair in ("“”", "„“", "‘’", "«»", "””", '"”', "''")),
        CLEAN.replace(" = ", "\u00a0=\u00a0").encode(),
        CLEAN.replace("0.64", ".64").replace("1.0", "1.").encode(),
        CLEAN.upper().replace("CAFÉ FÜR ZWEI", "Café für zwei").encode(),
        CLEAN.replace("family", "Family").replace("polling", " Polling ").replace("G =", "g =").encode(),
    ],
    ids=lambda data: repr(data[:12]),
)
def test_a_file_as_people_save_it_gives_the_clean_model(data):
    notes = []
    assert read_model(data, notes.append) == MODEL
    assert notes == []


@pytest.mark.parametrize(
    "data",
    [
        CLEAN.encode("cp1252"),
        quoted("“", "”").encode("cp1252"),
        CLEAN.encode().replace("é".encode(), b"\xe9"),
    ],
    ids=["straight", "typographic", "one stray byte"],
)
def test_a_legacy_code_page_is_read_and_the_guess_is_stated(data, tmp_path):
    path = tmp_path / "model.toml"
    path.write_bytes(data)
    with pytest.warns(UnicodeWarning, match="Windows-1252"):
        assert psa.load_model(path) == MODEL


@pytest.mark.parametrize(
    ("name", "page"), [("Две очереди и один прибор", "cp1251"), ("待ち行列の表", "cp932")]
)
def test_code_pages_of_other_scripts(name, page):
    text = CLEAN.partition("\n")[2].replace("Café für zwei", name)
    assert read_model(text.encode(page)).to_dict() == MODEL.to_dict() | {"name": name}


@pytest.mark.parametrize("name", ["Blanc’s “table 1”, again", "True: 1,5 − .5 # [x", "a “b” c"])
@pytest.mark.parametrize("quotes", ['""', "“”"])
def test_text_is_never_mended(name, quotes):
    assert read_model(CLEAN.replace('"Café für zwei"', name.join(quotes)).encode()).name == name


def test_typographic_minus_and_capital_booleans():
    text = "family = 'network'\nservice_rates = [2]\n"
    text += "arrival_process = { d0 = [[−1]], marks = [{ batch = [1], d = [[1]] }] }"
    assert read_model(text.encode()).to_dict()["arrival_process"]["D0"] == [[-1]]
    text = "family = 'Longest queue'\narrival_rates = [1]\nservice_rates = [2]\npreemptive = False"
    assert read_model(text.encode()) == psa.LongestQueue(
        arrival_rates=[1], service_rates=[2], preemptive=False
    )


SHORTEST = "family = 'shortest_queue'\n"
TYPED = "family = 'birth_death'\narrival = ['1']\n"


@pytest.mark.parametrize(
    ("text", "key"),
    [
        (CLEAN.replace("0.64, 0.32", "0,64, 0,32"), "arrival_rates"),
        (CLEAN.replace("0.64, 0.32", "0,64; 0,32"), "arrival_rates"),
        (CLEAN.replace("0.64, 0.32", "0,64,0,32"), "arrival_rates"),
        (CLEAN.replace("0.64, 0.32", "0,05,0,3"), "arrival_rates"),
        (CLEAN.replace("0.64, 0.32", "0.64, 0,32"), "arrival_rates"),
        (CLEAN.replace("mean = 0.5", "mean = 0,5"), "mean"),
        (SHORTEST + "arrival_rate = 0,9\nservice_rates = [1, 1]", "arrival_rate"),
        # Each of these is valid TOML for a valid model, but not the one that was meant.
        (SHORTEST + "arrival_rate = 1\nservice_rates = [1,5, 2,5]", "service_rates"),
        (SHORTEST + "arrival_rate = 1\nservice_rates = [\n  1,5,\n  2,5,\n]", "service_rates"),
        ("family = 'longest_queue'\narrival_rates = [0,5]\nservice_rates = [9,5]", "arrival_rates"),
        (TYPED + "departure = ['min(n1, 1,5)']\nload = 0.5", "departure"),
    ],
)
def test_decimal_commas_are_named(text, key):
    error = refusal(text)
    assert "decimal comma" in str(error)
    assert error.key == key


def test_lists_without_spaces_are_not_taken_for_decimal_commas():
    text = "family='polling'\narrival_rates=[0.1,0.25]\nservice_rates=[1,2]\nbernoulli=[0,1]"
    assert read_model(text.encode()) == psa.Polling(
        arrival_rates=[0.1, 0.25], service_rates=[1, 2], bernoulli=[0, 1]
    )


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (CLEAN.replace("arrival_rates", "arival_rates"), "Did you mean arrival_rates"),
        (CLEAN.replace("erlang", "erlnag"), "Did you mean erlang"),
        (CLEAN.replace('"polling"', '"poling"'), "Did you mean polling"),
        (CLEAN.replace("0.64, 0.32", "0.1, 0.2, 0.3"), "length is 2, but the model has 3 queues"),
        (CLEAN.replace("format = 1", "format = 2\nnew_key = 1"), "format 2"),
        (CLEAN.replace("format = 1", "ORDER = 'random'"), "order is given twice"),
        (CLEAN.replace("format = 1", "order = 'random'"), "Line 8, order: It is given twice"),
        (CLEAN.replace('"polling"', "polling"), "Line 3, family.*quotes"),
        (CLEAN.replace("0.32]", "0.32"), "arrival_rates.*not closed"),
        (CLEAN.replace("0.64,", "2*3,"), "Work the number out"),
        (CLEAN.replace("0.64,", "1/0,"), "arrival_rates, entry 1"),
        (CLEAN.replace("0.64,", "0.64;"), "semicolons"),
        (CLEAN.replace("0.64,", "0.64"), "with commas"),
        (CLEAN.replace("order =", "order:"), "colon"),
        (CLEAN.replace("0.64", "nan"), "arrival_rates, entry 1"),
        (CLEAN.replace("0.64", "2024-01-01"), "arrival_rates, entry 1"),
        (CLEAN.replace("0.64", "9" * 5000), "digits"),
        (CLEAN + "capacities = [1, 1]", r"move capacities above"),
        (TYPED + "departure = ['mu']\n[parameters]\nmu = 2\nload = 0.5", r"move load above"),
        (
            TYPED + "departure = ['mu']\nload = 0.5\n[parameters]\nmu = 2\nstability_limit = 2",
            "move stability_limit above",
        ),
        ("", "empty"),
        ("x = " + "[" * 5000, "nests"),
        ("a" + ".a" * 50_000 + " = 1", "nests"),
        (b"PK\x03\x04...", "Word"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(range(256)), "not text"),
        (CLEAN + "#" * 300_000, "limit of 256 kB"),
    ],
    ids=lambda value: repr(value[-24:]),
)
def test_a_bad_file_gets_one_message_that_names_the_cause(text, words):
    with pytest.raises(psa.ModelError, match=words):
        raise refusal(text)


QUEUE = "family = 'queue'\narrival_rate = 1\nservice_rate = 2\n"
RULES = "family = 'rules'\n[state]\nn = 0\n[[move]]\nrate = 1\nload = true\nset = { n = 'n + 1' }\n[[move]]\n"
RULES += "set = { n = 'n - 1' }\n"


@pytest.mark.parametrize(
    ("line", "key", "value"),
    [
        ("service_rates = [1.5e-1,2, 3]", "service_rates", [0.15, 2, 3]),
        ("service_rates = [1e+1,2, 3]", "service_rates", [10, 2, 3]),
        ("service_rates = [1/2,1/4, 3 / 2] # 1/3", "service_rates", [0.5, 0.25, 1.5]),
        ("service_rates = [\n  1/2, # slow\n  '3/2'\n]", "service_rates", [0.5, 1.5]),
        ("service = [{ mean = 1/4 }, { rate = '2' }]", "service", [{"mean": 0.25}, {"rate": 2}]),
        ("service_rates = [1, 1, 1, 1]\ncapacities = [3,4, 5,6]", "capacities", [3, 4, 5, 6]),
        ("service_rates = [1]\nname = 'a = 1/2, b'", "name", "a = 1/2, b"),
    ],
)
def test_numbers_that_have_one_meaning_are_read(line, key, value):
    assert read_model(f"{SHORTEST}arrival_rate = 1/8\n{line}".encode()).to_dict()[key] == value


@pytest.mark.parametrize("word", ["inf", "Inf", "infinity", "∞", "'inf'"])
def test_no_limit_in_any_spelling(word):
    assert read_model(f"{QUEUE}servers = {word}".encode()).servers == float("inf")


@pytest.mark.parametrize(
    ("start", "wrong", "advice", "mended"),
    [
        (QUEUE, "capacity = 10,000", "Write 10000.$", "capacity = 10000"),
        (QUEUE, "capacity = '10,000'", "Write 10000.$", "capacity = 10000"),
        (QUEUE, "capacity = 1,500", "Write 1500.$", "capacity = 1500"),
        (QUEUE, "capacity = 10 000", "without spaces", "capacity = 10000"),
        (QUEUE, "capacity = 99999", "from 1 to 30000", "capacity = 30000"),
        (QUEUE, "capacity = none", "or inf", "capacity = inf"),
        (QUEUE, "servers = 2,5", "Write one whole number.$", "servers = 2"),
        (QUEUE, "servers = 'two'", "not a whole number. Write one in digits", "servers = 2"),
        (QUEUE, "servers = 03", "without a zero", "servers = 3"),
        (QUEUE, "preemptive = yes", "Write true or false", "preemptive = true"),
        (QUEUE, "patience = { mean = 1,500 }", "Write 1500, or 1.5 if", "patience = { mean = 1.5 }"),
        (QUEUE, "patience = { mean = 1,250.5 }", "Write 1250.5.$", "patience = { mean = 1250.5 }"),
        (QUEUE, "patience = { mean = 2 min }", "Leave the unit out", "patience = { mean = 2 }"),
        (QUEUE, "patience = { mean = '80%' }", "Write 0.8", "patience = { mean = 0.8 }"),
        (QUEUE, "patience = { mean = slow }", "Write a number", "patience = { mean = 9 }"),
        (QUEUE, "[solver]\nmax_seconds = 1,000,000", "Write 1000000.$", "[solver]\nmax_seconds = 1000000"),
        (
            SHORTEST + "arrival_rate = 1\nservice_rates = [1, 1]\n",
            "capacities = [1,500, 20]",
            "Write 1500",
            "capacities = [1500, 20]",
        ),
        (
            "family = 'network'\nservice_rates = [2]\n",
            "arrivals = { rate = 1 }",
            "square brackets",
            "arrivals = [{ rate = 1 }]",
        ),
        (RULES, "rate = 2 * n", "an expression in quotes", "rate = '2 * n'"),
        ("", RULES.replace("[[move]]", "[move]"), r"\[\[move\]\]", RULES + "rate = 'n'"),
    ],
    ids=lambda value: repr(value[-20:]),
)
def test_the_advice_is_what_the_model_then_accepts(start, wrong, advice, mended):
    assert re.search(advice, str(refusal(start + wrong)))
    read_model((start + mended).encode())


def test_a_point_that_may_separate_thousands_gets_a_note(tmp_path):
    (path := tmp_path / "model.toml").write_text(QUEUE + "capacity = 10.000")
    with pytest.warns(UserWarning, match="read as 10. If you mean 10000"):
        assert psa.load_model(path).capacity == 10


def test_a_damaged_file_never_raises_anything_else():
    text, read = CLEAN.partition("\n")[2], 0
    for at in range(len(text)):
        for damage in ("", '"', "“", "[", "}", ",", "\n", "\\", "'''", "-"):
            try:
                read += bool(read_model((text[:at] + damage + text[at + 1 :]).encode()))
            except psa.ModelError as error:
                assert "\n" not in str(error)
    assert 0 < read < 5 * len(text)


@pytest.mark.parametrize("name", ["missing.toml", ""])
def test_a_path_that_is_no_file(name, tmp_path):
    with pytest.raises(psa.ModelError, match="Cannot read"):
        psa.load_model(tmp_path / name)


def test_every_example_survives_writing_and_reading():
    for example in assets.examples():
        model = psa.load_model(example.path)
        assert read_model(write_model(model).encode()) == model


def test_awkward_text_and_numbers_survive_writing_and_reading():
    model = psa.BirthDeath(
        name="“a” \"b\" \\ 'c'\n\t\x7f\x00 𝜌 # 1,5",
        arrival=["λ"],
        departure=["K"],
        load=1 / 3,
        parameters={"λ": 1e-7, "K": 2},
        capacities=[float("inf")],
    )
    assert write_model(model).startswith("format = 1\n")
    assert read_model(write_model(model).encode()) == model


@pytest.mark.parametrize(
    ("rate", "advice"),
    [
        ("min(n, 1,5)", "Write 1.5"),
        ("min(n,1,000) + n", "Write 1000"),
        ("max(0,1 - n, min(n, 1.5)) * (n > 0)", None),
    ],
)
def test_a_doubtful_comma_in_a_move_is_told_and_the_file_still_opens(rate, advice):
    notes = []
    model = read_model(f"{RULES}rate = '{rate}'".encode(), notes.append)
    assert model.to_dict()["move"][-1]["rate"] == rate
    assert [advice in note for note in notes] == ([True] if advice else [])
