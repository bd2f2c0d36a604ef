"""Which keywords are classes, where a photo library sorts them into groups: Species|Red Fox, Count|1, Sex|Male."""

import re
from collections.abc import Collection

from oicr_jax.base import console
from oicr_jax.base.errors import InputError, nearest
from oicr_jax.base.text import fold
from oicr_jax.data.readers import vocabulary
from oicr_jax.data.readers.source import Options

Keyword = tuple[str, ...]  # its groups, from the outermost, and then its own name

_SPECIES = r"species|taxon|taxa|art|arten|tierart|especies?|espèces?|espécies?|specie|soort|gatunek"
_ATTRIBUTES = (
    r"counts?|numbers?|quantity|group ?size|sex|gender|age( ?class)?|life ?stage|individuals?( ?id)?|behaviou?rs?"
    r"|activity|direction|places?|locations?|sites?|stations?|cameras?|years?|dates?|seasons?|events?|weather|quality"
    r"|ratings?|observers?|photographers?|anzahl|geschlecht|alter|verhalten|orte?|nombre|sexe|lieux?|cantidad|sexo|edad"
)


def non_classes(
    keywords: Collection[Keyword], options: Options, notes: list[str], group: str = "", source: object = ""
) -> set[str]:
    """The folded names to leave out. `group` is the only one to read, if the user has named one or several."""
    names = {fold(keyword[-1]): keyword[-1] for keyword in keywords}
    grouped = [keyword for keyword in keywords if keyword[1:]]

    if group:
        wanted = {fold(name) for name in (group, *group.split(","))}
        if not (classes := {fold(keyword[-1]) for keyword in grouped if wanted & _groups(keyword)}):
            raise InputError(_no_such_group(group, grouped, source))
        others = names.keys() - classes
    elif species := _under(_SPECIES, grouped):
        others = {fold(keyword[-1]) for keyword in grouped} - species
    else:
        others = _under(_ATTRIBUTES, grouped)

    others = {name for name in others if not (options.keeps(name) or _says_what_is_there(name, options))}
    if not group and others == names.keys():  # then the user is after those
        return set()
    if others:
        listed = console.some(sorted(names[name] for name in others), 10)
        notes.append(f"keywords of other groups are no classes, unless --keep-classes names them: {listed}")
    return others


def _groups(keyword: Keyword) -> set[str]:
    return {*map(fold, keyword[:-1])}


def _under(pattern: str, keywords: Collection[Keyword]) -> set[str]:
    return {fold(keyword[-1]) for keyword in keywords if any(re.fullmatch(pattern, name) for name in _groups(keyword))}


def _says_what_is_there(name: str, options: Options) -> bool:
    """Without such a keyword, an empty photo would be left out as one that nobody has tagged."""
    return vocabulary.means_nothing(name) or name in options.dropped


def _no_such_group(group: str, keywords: Collection[Keyword], source: object) -> str:
    known = sorted({name for keyword in keywords for name in keyword[:-1]})
    way_out = f"Give --tag-column one of: {console.some(known, 20)}." if known else "Leave out --tag-column."
    return f'{source}: its keywords have no group "{group}".{nearest(group, known)} {way_out}'
