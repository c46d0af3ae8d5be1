"""Users' text, made fit for a file that another program reads."""

import re

# Control characters but for tabs and line ends, and the code points that XML or UTF-8 cannot hold.
_UNPRINTABLE = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")


def printable(text: str) -> str:
    """With a space for each such character. Text pasted from a PDF or a word processor often has some."""
    return _UNPRINTABLE.sub(" ", text)
