"""Text in whichever encoding it was saved, and when two spellings are the same name."""

import codecs
import json
import re
import unicodedata
from typing import NamedTuple

# Windows writes these supersets under the names that people know.
_SUPERSETS = {"shift_jis": "cp932", "gbk": "gb18030", "gb2312": "gb18030", "euc_kr": "cp949"}


class Guess(NamedTuple):
    encoding: str
    example: str  # a word by which a person can tell whether it is right

    def __str__(self) -> str:
        return f'read as {self.encoding}, which gives "{self.example}"; if that is wrong, pass --encoding'


def tidy(text: str) -> str:
    """One spelling of accents, single spaces, and no invisible characters."""
    if text.isascii():
        return " ".join(text.replace("\0", "").split())
    return " ".join(re.sub("[\0\u200b\u200e\u200f\ufeff]", "", unicodedata.normalize("NFC", text)).split())


def fold(text: str) -> str:
    """What two names share if they are the same name."""
    return tidy(text).casefold()


def decode_text(content: bytes, encoding: str = "") -> str:
    return decode_or_guess(content, encoding)[0]


def decode_or_guess(content: bytes, encoding: str = "") -> tuple[str, Guess | None]:
    """By the byte-order mark, else in `encoding`, else as UTF-8, else as chardet guesses."""
    # This helper goes by byte-order marks and zero bytes; nothing in it is particular to JSON.
    unicode = json.detect_encoding(content)
    if encoding and unicode == "utf-8":
        try:
            return content.decode(_SUPERSETS.get(codecs.lookup(encoding).name, encoding)), None
        except (LookupError, UnicodeError):
            raise ValueError(f'it is not in the encoding "{encoding}"; correct --encoding') from None
    try:
        return content.decode(unicode).lstrip("\ufeff"), None
    except UnicodeDecodeError:
        if unicode != "utf-8":
            raise

    import chardet  # late, as most text is Unicode

    if not (guess := chardet.detect(content, max_bytes=len(content))["encoding"]):
        raise ValueError("it is not text, or its encoding is unknown; name that with --encoding")
    text = content.decode(guess)
    example = re.search(r"\w{0,12}[^\0-\x7f]\w{0,12}", text)
    return text, Guess(guess, example[0] if example else "")
