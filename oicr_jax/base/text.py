"""Text in whichever encoding it was saved, and when two spellings are the same name."""

import codecs
import json
import re
import unicodedata

# Windows writes these supersets under the names that people know.
_SUPERSETS = {"shift_jis": "cp932", "gbk": "gb18030", "gb2312": "gb18030", "euc_kr": "cp949"}
_LIKELY = ("shift_jis", "gbk", "cp1251", "cp1252")
# Read as cp1252, other code pages give what Western text lacks.
_NOT_WESTERN = re.compile(
    rb"[\xc2\xc3][\x80-\xbf]|[\xa1-\xff]{4}"  # UTF-8; a long run of accents
    rb"|[\x81\x83\x86-\x89\x8b\x8d\x8f\x90\x98\x9b\x9d]"  # no character, or a rare sign
    rb"|(?<![A-Za-z\x80-\xff])[\x80-\x9f\xa1-\xff]{2,}+(?![A-Za-z])"  # a word with no plain letter
    rb"|(?<![A-Za-z\x80-\xff])[\x82\x92\x94-\x97\x99][@-~]"  # a word that starts with a closing quote or a dash
    rb"|(?<![A-Za-z\x80-\xff])[\x80-\x9f\xe0-\xea][@-~](?=[,;\t\r\n]|\Z)(?<![a-z])"  # a sign and a capital
    rb"|[\xa2-\xa9\xac-\xaf\xb1-\xb3\xb5-\xb9\xbc-\xbe][\x80-\x9f\xa1-\xff]"  # a sign that runs into an accent
)


def tidy(text: str) -> str:
    """One spelling of accents, single spaces, and no invisible characters."""
    if text.isascii():
        return " ".join(text.replace("\0", "").split())
    return " ".join(re.sub("[\0\u200b\u200e\u200f\ufeff]", "", unicodedata.normalize("NFC", text)).split())


def fold(text: str) -> str:
    """What two names share if they are the same name."""
    return tidy(text).casefold()


def decode_text(content: bytes, encoding: str = "") -> str:
    """By the byte-order mark, else `encoding`, else as UTF-8, else as XML declares, else as cp1252."""
    # This helper goes by byte-order marks and zero bytes; nothing in it is particular to JSON.
    detected = json.detect_encoding(content)
    if encoding and detected == "utf-8":
        try:
            return content.decode(_SUPERSETS.get(codecs.lookup(encoding).name, encoding))
        except (LookupError, UnicodeError):
            raise ValueError(f'it is not in the encoding "{encoding}"; correct --encoding') from None
    try:
        return content.decode(detected).lstrip("\ufeff")
    except UnicodeDecodeError:
        if detected != "utf-8":
            raise
    if declared := re.match(rb"""\s*<\?xml[^>]*encoding=["'](?!(?i:utf-?8))([\w-]+)""", content):
        return decode_text(content, declared[1].decode())
    if odd := _NOT_WESTERN.search(content):
        line = content.count(b"\n", 0, odd.start()) + 1
        rest = content[odd.start() : odd.start() + 12].splitlines()[0]
        readings = ", ".join(f'"{rest.decode(name, "ignore")}" in {name}' for name in _LIKELY)
        raise ValueError(
            f"line {line} is in a mixed or unknown encoding; name it with --encoding, or save the file as UTF-8. "
            f"The line has {readings}"
        )
    return content.decode("cp1252")
