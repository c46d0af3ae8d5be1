"""TOML as people save it: any common encoding, a word processor's quotes, keys in any letter case.

What has one possible meaning is mended. What has two, such as a decimal comma in a list, is refused.
"""

from __future__ import annotations

import codecs
import locale
import re
import tomllib
from collections.abc import Callable, Iterator
from typing import Any

from psa_explorer.solver.base import fields
from psa_explorer.solver.base.errors import ModelError
from psa_explorer.solver.family.keys import WHOLE_KEYS

Notify = Callable[[str], None]

MAX_DEPTH = 16
SPACE_AFTER_COMMA = "Between two numbers, put a space after the comma."
# The only keys whose usual spelling is in capitals, apart from G.
_MATRICES = ("d", "d0", "b0", "b1")
# Tables whose keys keep their case.
_USERS_NAMES = ("parameters", "state", "set", "measures")

# UTF-32 comes first: its little-endian mark starts with that of UTF-16.
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_OTHER_SCRIPTS = ["cp1251", "cp1253", "cp1255", "cp1256", "cp932", "cp949", "cp950", "gb18030"]
_NOT_TEXT = {b"PK\x03\x04": "a Word, Excel or zip file", b"%PDF": "a PDF file", b"{\\rtf": "a rich-text file"}

_DOUBLE, _SINGLE = '"“”„‟«»″＂', "'‘’‚‛′"
_LOOKALIKES = str.maketrans(
    dict.fromkeys("\u00a0\u2002\u2003\u2007\u2009\u202f\u3000\x0c", " ")
    | dict.fromkeys("\u2212\u2010\u2011\u2013", "-")
    | dict.fromkeys("\ufeff\u200b\u200e\u200f\u2060\u00ad", "")
)
_OPENING = re.compile(f"[#{_DOUBLE}{_SINGLE}]")
_STRAIGHT = re.compile(
    r'"""(?:[^"\\]|\\.|"(?!""))*+"{3,5}|' r"'''.*?'{3,5}|" r'"(?:[^"\\\n]|\\.)*+"|' r"'[^'\n]*+'", re.DOTALL
)
# Digits, a comma and digits, where neither side is part of a decimal number, an exponent or a fraction.
_INTEGER_PAIR = re.compile(r"(?<![\w./])(?<![eE][-+])\d++,\d++(?![./])")
_FRACTION = re.compile(
    r"(?<=[=\[,])(\s*+)([-+]?\d[\d.eE+-]*+[ \t]*+/[ \t]*+\d[\d.eE+-]*+)(?=[ \t]*+(?:[,\]}\n]|\Z))"
)
_POINT_FOR_THOUSANDS = re.compile(
    rf"(?im)^[ \t]*+({'|'.join(WHOLE_KEYS)})[ \t]*+=[^#\n]*?(?<![\w.])([1-9]\d{{0,2}})\.000(?!\w)"
)
_STRAY = re.compile("[\udc80-\udcff]")
_FENCED = re.compile(r"\s*+```\w*+(\n.*)```\s*+", re.DOTALL)
_KEY = re.compile(r"([\w-]++)[ \t]*+=")


def parse_toml(data: bytes, notify: Notify | None = None) -> dict[str, Any]:
    """The table that a file holds, with lower-case keys. `notify` is told of a doubtful reading."""
    failure = None
    for text, guess in _decodings(data):
        try:
            table = _parse(re.sub("\r+\n|\r", "\n", text).rstrip("\x1a"))
        except ModelError as error:
            failure = failure or error
            continue
        if guess and notify:
            notify(
                f"The file is not UTF-8, so it was read as {guess}. Its numbers do not depend on that; "
                "if a name or description looks wrong, save the file as UTF-8."
            )
        if notify and (found := _POINT_FOR_THOUSANDS.search(text)):
            key, number = found.groups()
            notify(
                f"{key}: {number}.000 was read as {number}. If you mean {number}000, write it without the point."
            )
        return _lower_keys(table)
    raise failure or ModelError("The file is not text. Save it as plain text, in UTF-8.")


def text_of(data: bytes) -> str | None:
    """The likeliest text of a file, for a user to mend. None if it is not text."""
    try:
        return next((re.sub("\r+\n|\r", "\n", text) for text, _ in _decodings(data)), None)
    except ModelError:
        return None


def _decodings(data: bytes) -> Iterator[tuple[str, str | None]]:
    """The ways to read the bytes, likeliest first, each with the code page's name if it is a guess."""
    for start, kind in _NOT_TEXT.items():
        if data.startswith(start):
            raise ModelError(f"This is {kind}, not a TOML file. Save it as plain text.")
    wide = next((encoding for mark, encoding in _MARKS if data.startswith(mark)), None)
    if wide is None and data.count(0) > len(data) // 4:
        wide = "utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be"
    if wide is None and 0 in data:
        return
    try:
        yield data.decode(wide or "utf-8"), None
    except UnicodeDecodeError:
        if wide is None:
            data = data.removeprefix(codecs.BOM_UTF8)
            mixed = data.decode("utf-8", "surrogateescape")
            if len(_STRAY.findall(mixed)) < len(re.findall("[\x80-\ud7ff]", mixed)) / 2:
                yield _STRAY.sub(_western_letter, mixed), "UTF-8 with some letters in Windows-1252"
            for page in _code_pages(data):
                yield data.decode(page, errors="replace"), page


def _western_letter(stray: re.Match[str]) -> str:
    return stray.group().encode("utf-8", "surrogateescape").decode("cp1252", "replace")


def _code_pages(data: bytes) -> list[str]:
    pages = ["Windows-1252", "Mac-Roman"]
    # Western text has its accents one or two at a time; a longer run is another script.
    if re.search(rb"[\x80-\xff]{3}", data):
        pages[:0] = _other_script(data)
    return pages


def _other_script(data: bytes) -> list[str]:
    own = codecs.lookup(locale.getencoding()).name.replace("gbk", "gb18030")
    if own in _OTHER_SCRIPTS:  # this machine's own page is a better guide than a few words are
        return [own]
    from charset_normalizer import from_bytes

    best = from_bytes(
        b" ".join(re.findall(rb"[\x80-\xff][^\s\"']*", data)), cp_isolation=_OTHER_SCRIPTS
    ).best()
    return [] if best is None else [best.encoding]


def _parse(text: str) -> dict[str, Any]:
    if fenced := _FENCED.fullmatch(text):  # copied from a web page with its code fence
        text = fenced.group(1)
    pieces = list(_pieces(text))
    # The text without its strings and comments, line for line, in which punctuation can be judged.
    code = "".join(piece if is_code else _blank(piece) for piece, is_code in pieces)
    _refuse_deep_nesting(code)
    _refuse_commas_in_numbers(code)
    try:
        return tomllib.loads(
            "".join(_quote_fractions(piece) if is_code else piece for piece, is_code in pieces)
        )
    except tomllib.TOMLDecodeError as error:
        raise _syntax_error(error, text, code) from None
    except ValueError:
        raise ModelError("A number in the file has thousands of digits. Write it shorter.") from None


def _quote_fractions(code: str) -> str:
    """TOML has no fractions, but a model reads the text "1/3" as a number."""
    return _FRACTION.sub(r'\1"\2"', code)


def _blank(piece: str) -> str:
    return "" if piece.startswith("#") else '""' + "\n" * piece.count("\n")


def _pieces(text: str) -> Iterator[tuple[str, bool]]:
    """Cut the text into code, which is mended, and strings and comments, whose content is left alone."""
    at = depth = 0
    while True:
        opening = _OPENING.search(text, at)
        code = text[at : opening.start() if opening else None]
        depth += sum(map(code.count, "[{")) - sum(map(code.count, "]}"))
        yield _mend(code), True
        if opening is None:
            return
        at = opening.start()
        if straight := _STRAIGHT.match(text, at):
            piece, at = straight.group(), straight.end()
        elif typographic := _typographic_string(text, at, nested=depth > 0):
            piece, at = typographic
        else:  # a comment, or a string that never closes and that the parser will report
            end = text.find("\n", at)
            piece = text[at : end if end >= 0 else None]
            at += len(piece)
        yield piece, False


def _mend(code: str) -> str:
    code = code.translate(_LOOKALIKES)
    code = re.sub(r"(?i)(?<=[\s=\[,])(?:inf|infinity|∞)(?=[ \t]*+(?:[,\]}\n]|\Z))", "inf", code)
    code = re.sub(r"(?i)\b(true|false)\b", lambda word: word.group().lower(), code)
    code = re.sub(r"(?<=[\s=\[,+-])\.(?=\d)", "0.", code)
    return re.sub(r"(?<=[\s=\[,+-])(\d++)\.(?=[\s,\]}]|$)", r"\1.0", code)


def _typographic_string(text: str, at: int, nested: bool) -> tuple[str, int] | None:
    """The string that opens at `at`, in straight quotes, and where it ends."""
    if text[at] == "#":
        return None
    quotes = _DOUBLE if text[at] in _DOUBLE else _SINGLE
    # Quotes may stand inside the text too, so the closing one is known by what follows it.
    ending = r"[,\]}=#\n]" if nested else r"[=#\n]"
    for opens, content in (("{3}", r"[\s\S]*?"), ("", r".*?")):
        quote = f"[{quotes}]{opens}"
        if found := re.compile(rf"{quote}({content}){quote}(?=[^\S\n]*+(?:{ending}|\Z))").match(text, at):
            body = found.group(1) if quotes == _DOUBLE else found.group(1).replace("\\", "\\\\")
            body = re.sub(r'\\.|"', lambda part: '\\"' if part.group() == '"' else part.group(), body)
            delimiter = '"""' if opens else '"'
            return delimiter + body + delimiter, found.end()
    return None


def _refuse_deep_nesting(code: str) -> None:
    depth = 0
    for bracket in re.findall(r"[\[\]{}]", code):
        depth += 1 if bracket in "[{" else -1
        if depth > MAX_DEPTH:
            break
    if depth > MAX_DEPTH or any(run.count(".") > MAX_DEPTH for run in re.split(r"[,=\n]", code)):
        raise ModelError(
            f"The file nests lists or keys more than {MAX_DEPTH} deep. Look for a missing bracket or comma."
        )


def _refuse_commas_in_numbers(code: str) -> None:
    """`[1,5, 2,5]` is valid TOML for four numbers, so it must be caught before the parser accepts it."""
    for found in re.finditer(r"\[([^\[\]{}]*+)\]|=[ \t]*+([-+]?\d++(?:,\d++)++(?:\.\d++)?)", code):
        entries, single = found.group(1) or "", found.group(2)
        if not single and not re.search(r"\d,\d", entries):
            continue
        key = _key_before(code, found.start() + 1)
        if written := single or _suspect_entry(entries, key):
            if single and single.count(",") > 1 and not fields.THOUSANDS.fullmatch(single):
                continue  # a list without its brackets, which the parser reports
            whole = key in WHOLE_KEYS or _table_at_end(code[: found.start()]) == "state"
            advice = fields.comma_advice(written[:40], whole)
            advice += "" if single else f" {SPACE_AFTER_COMMA}"
            line = code.count("\n", 0, found.start()) + 1
            raise ModelError(f"{_place(line, key)}: {advice}", key=key)


def _suspect_entry(entries: str, key: str | None) -> str | None:
    """Digits in a list whose comma seems to stand inside a number, and not between two."""
    groups = [group.strip() for group in re.split(r",\s|;", entries.strip(" \t\n,")) if group.strip()]
    thousands = next(filter(fields.THOUSANDS.fullmatch, groups), None)
    leading_zero = re.search(r"(?<![\w.])\d++,0\d++", entries)
    if thousands and key != "batch" and (len(groups) > 1 or leading_zero):
        return thousands
    if leading_zero:
        return leading_zero.group()
    spaced_in_pairs = len(groups) > 1 and all(group.count(",") <= 1 for group in groups)
    zero_rate = re.fullmatch(r"\s*(\d++,\d++,)*0,[1-9]\d*+(,\d++,\d++)*\s*", entries)
    pair = _INTEGER_PAIR.search(entries)
    if pair and ((spaced_in_pairs and key not in WHOLE_KEYS) or (zero_rate and key == "arrival_rates")):
        return pair.group()
    return None


def _key_before(code: str, at: int) -> str | None:
    keys = _KEY.findall(code, max(0, at - 2000), at)
    return keys[-1].lower() if keys else None


def _place(line: int, key: str | None) -> str:
    return f"Line {line}, {key[:40]}" if key else f"Line {line}"


_QUOTE_IT = 'Put text in quotes, as in "polling".'
_WORK_IT_OUT = "Work the number out, or write it as one fraction, such as 1/3."
_NO_UNIT = "Leave the unit out, and give all rates and times in one unit."
_CURES = [
    (r";", "Separate the entries of a list with commas, not semicolons, and end a line with nothing."),
    (r"=\s*[1-9]\d{0,2}( \d{3})+\s*$", "Write the number without spaces."),
    (r"[=\[,]\s*0\d", "Write the number without a zero in front."),
    (r"(?i)=\s*(yes|no|on|off)\s*$", "Write true or false."),
    (r"\d\s*%", "A percentage cannot be read. Write 0.8 for 80%."),
    (r"^\s*[\w-]+\s*:", "Write = between a key and its value, not a colon."),
    (r"^\s*\w+( +\w+)+\s*=", "A key has no spaces. Join its words with _."),
    (r"=\s*$", "The value is missing. Write it after the = on the same line."),
    (r"[=\[,]\s*(?!(?:true|false|inf|nan)\b)[A-Za-z_]\w*+(?!\s*=)", _QUOTE_IT),
    (r"[\d)]\s*(?:[-+*^×]\s*[\w(]|/\s*[\d(])", _WORK_IT_OUT),
    (r"\d\s+[^\W\d]\w*+(?!\s*=)|\d\s*/\s*[^\W\d]", _NO_UNIT),
    (r"\[[^\]]*\d\s+[-+]?\d", "Separate the entries of a list with commas."),
    (r"=\s*\(|^[^\[{]*=[^\[{]*,", "Put a list in square brackets, as in [1, 2]."),
]


def _table_at_end(code: str) -> str:
    """The name in the last heading, such as move for [[move]]."""
    headings = re.findall(r"(?m)^[ \t]*+\[++[ \t]*+([^\W\d]\w*+)", code)
    return headings[-1].lower() if headings else ""


def _takes_expression(key: str | None, before: str) -> bool:
    table = _table_at_end(before)
    return key in ("arrival", "departure") or (table in ("move", "measures") and key not in ("name", "load"))


def _takes_number(key: str, before: str) -> bool:
    numeric = key in (*WHOLE_KEYS, "mean", "scv", "load", "bernoulli", "weights", "routing") or "rate" in key
    return _table_at_end(before) in ("parameters", "state") or (numeric and _table_at_end(before) != "move")


def _syntax_error(error: tomllib.TOMLDecodeError, text: str, code: str) -> ModelError:
    cause, _, where = str(error).rpartition(" (at ")
    lines, code_lines = text.split("\n"), code.split("\n")
    numbered = re.search(r"line (\d+)", where)
    line = int(numbered.group(1)) if numbered else text.rstrip().count("\n") + 1
    before = "\n".join(code_lines[: line - 1])
    if before.count("[") > before.count("]") and "=" in code_lines[line - 1]:
        cause, cure = "A list is not closed", "Add the missing ] before this line."
        key = _key_before(before, len(before))
    else:
        upto = f"{before}\n{code_lines[line - 1]}"
        key = _key_before(upto, len(upto)) if "=" in code_lines[line - 1] or "rray" in cause else None
        cures = (cure for sign, cure in _CURES if re.search(sign, code_lines[line - 1][:300]))
        cure = next(cures, "Write each line as key = value, and close every quote and bracket.")
        if cure in (_QUOTE_IT, _WORK_IT_OUT, _NO_UNIT) and _takes_expression(key, before):
            cure = 'Put an expression in quotes, as in "2 * mu".'
        elif cure == _QUOTE_IT and key and _takes_number(key, before):
            cure = "Write a number here" + (
                ", or inf for no limit." if key in ("servers", "capacity") else "."
            )
    if cause.startswith(("Cannot overwrite", "Cannot declare", "Duplicate")):
        cause, cure = "It is given twice", "Keep one."
        if re.fullmatch(r"\s*\[+\s*move\s*\]+\s*", code_lines[line - 1], re.IGNORECASE):
            cause, cure = "There are several moves", "Begin each with [[move]], in double brackets."
    elif "\\" in cause:
        cure = "Write a backslash in text twice, or put the text in 'single quotes'."
    shown = "".join(char for char in lines[line - 1].strip()[:70] if char.isprintable())
    return ModelError(f"{_place(line, key)}: {cause[:80]}, in `{shown}`. {cure}", key=key)


def _lower_keys(value: Any) -> Any:
    if isinstance(value, list):
        return [_lower_keys(entry) for entry in value]
    if not isinstance(value, dict):
        return value
    table = {}
    for key, entry in value.items():
        name = key.strip().lower()
        name = name.upper() if name in _MATRICES else name
        if name in table:
            raise ModelError(f"{name} is given twice, in different letter case. Keep one.", key=name)
        table[name] = entry if name in _USERS_NAMES else _lower_keys(entry)
    return table
