"""The one error that users see."""

import contextlib
import difflib
import dis
import json
import re
from collections.abc import Iterable, Iterator

_LONGEST_CAUSE = 300
_NOT_A_NUMBER = re.compile(r"(?:could not convert string to float|invalid literal for int.*?): '(.*)'")
# As XLA, OpenCV and the system say it.
_NO_MEMORY = re.compile("RESOURCE_EXHAUSTED|Out of memory|Insufficient memory|Cannot allocate memory")
_CAUSES: list[tuple[type[Exception] | tuple[type[Exception], ...], str]] = [
    (RecursionError, "it is nested too deeply"),
    (UnicodeError, "its text is damaged or in an unknown encoding"),
    ((TypeError, AttributeError, LookupError), "a value in it is missing, or is not of the kind that belongs there"),
    (Exception, "it is damaged, or is another kind of file"),
]


class InputError(Exception):
    """Something that the user can put right. The message names the file, the cause and the way out."""


class OutOfMemory(InputError):
    """A file could not be read, but may well be sound."""


def is_out_of_memory(error: Exception) -> bool:
    return isinstance(error, MemoryError) or bool(_NO_MEMORY.search(str(error)))


def nearest(name: str, known: Iterable[str]) -> str:
    """A sentence that suggests the known name closest to `name`, or "" if none is close."""
    by_folded = {candidate.casefold(): candidate for candidate in known}
    matches = difflib.get_close_matches(name.casefold(), by_folded, n=1)
    return f' The nearest name is "{by_folded[matches[0]]}".' if matches else ""


@contextlib.contextmanager
def reading(file: object, kind: str, way_out: str) -> Iterator[None]:
    """Turns whatever a parser raises on a damaged or foreign file into an `InputError`.

    To give the cause, raise a `ValueError` in plain words. Python's and libraries' own texts are never shown.
    """
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        if is_out_of_memory(error):
            raise OutOfMemory(
                f"{file}: cannot be read as {kind}: {plain_cause(error)}. Close other programs, or use a machine with "
                "more memory."
            ) from error
        cause = plain_cause(error)[:_LONGEST_CAUSE].rstrip(".")
        raise InputError(f"{file}: cannot be read as {kind}: {cause}. {way_out}") from error


def plain_cause(error: Exception) -> str:
    """What an error in reading a file says about that file, in words for a person."""
    if is_out_of_memory(error):
        return "it does not fit in memory"
    if _is_in_our_words(error):
        return str(error)
    if line := _line_of_syntax_error(error):
        return f"it breaks off or has a mistake at line {line}"
    if isinstance(error, OSError) and error.strerror:
        return error.strerror.lower()
    if isinstance(error, KeyError) and error.args and isinstance(error.args[0], str) and " " not in error.args[0]:
        return f'it has no "{error.args[0]}"'
    if text := _NOT_A_NUMBER.fullmatch(str(error)):
        return f'it has "{text[1]}" where a number belongs'
    if isinstance(error, EOFError) or "truncated" in str(error).lower():
        return "it is cut short"
    return next(cause for kinds, cause in _CAUSES if isinstance(error, kinds))


def _is_in_our_words(error: Exception) -> bool:
    """Whether a `raise` statement of this package made it. A builtin that fails in our code leaves no frame."""
    last = error.__traceback__
    while last and last.tb_next:
        last = last.tb_next
    if last is None or isinstance(error, KeyError) or not str(error):
        return False

    is_ours = last.tb_frame.f_globals.get("__name__", "").startswith("oicr_jax.")
    instruction = dis.opname[last.tb_frame.f_code.co_code[last.tb_lasti]]
    return is_ours and instruction == "RAISE_VARARGS"


def _line_of_syntax_error(error: Exception) -> int | None:
    if isinstance(error, json.JSONDecodeError):
        return error.lineno
    if position := getattr(error, "position", None):  # XML
        return position[0] if isinstance(position, tuple) else None
    if mark := getattr(error, "problem_mark", None):  # YAML
        return mark.line + 1
    return None
