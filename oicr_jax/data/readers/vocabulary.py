"""Words that people and tools put where a class belongs, though they name no object."""

import functools
import re
from collections.abc import Iterable

from oicr_jax.data.readers.names import words

# A name is compared by its letters alone, without these words: "0_Empty images" and "isEmpty" are both "empty".
_FILLERS = {"is", "image", "images", "img", "imgs", "photo", "photos", "picture", "pictures", "pics", "only"}
_FILLERS |= {"frame", "frames", "shot", "shots", "scene", "scenes", "sample", "samples", "class", "google"}

_NOTHING = {
    "English": "empty empties blank blanks background backgrounds bg bkg negative negatives neg hardnegative "
    "hardnegatives nothing nothinghere nothingthere nothingpresent nothingseen none noneoftheabove null nil absent "
    "falsetrigger falsetriggers falsepositive falsepositives falsealarm falsedetection misfire misfires defectfree",
    "Spanish and Portuguese": "vacío vacía vacíos vacías vacio vacia vacios vacias vazio vazia vazios vazias nada "
    "fondo fundo ninguno ninguna nenhum enblanco embranco sinanimal sinanimales semanimal semanimais negativo",
    "French": "vide vides rien fond arrièreplan aucun aucune aucunanimal pasdanimal sansanimal négatif",
    "German and Dutch": "leer leerbild leerbilder leeraufnahme nichts hintergrund keine keintier keinetiere "
    "fehlauslösung negativ leeg niets achtergrond geendier",
    "Italian": "vuoto vuota vuoti vuote niente nulla nessuno sfondo",
    "Nordic": "tomt tomma tomme ingenting bakgrund bakgrunn baggrund tyhjä tausta",
    "Central European": "pusty puste pusta tło prázdný prázdné prázdne pozadí prazno üres háttér",
    "Cyrillic and Greek": "пусто пустой пустые пустая ничего фон порожньо порожній κενό",
    "Chinese": "空白 空拍 空镜 空照片 无 無 无动物 無動物 背景 负样本",
    "Japanese and Korean": "なし 無し 何もなし 動物なし 空撮り 空打ち 없음 배경 빈사진",
    "others": "boş arkaplan kosong tupu فارغ",
}
_NO_SUCH_THING = (
    r"(no|not|non|without)"
    r"(animal|wildlife|species|object|target|item|detection|finding|defect|damage|anomaly|disease|tumou?r|label|tag)s?"
    r"(present|detected|found|seen|visible)?"
)
_UNIDENTIFIED = (
    r"unknown(animal|species)?|unidentifi(ed|able)(animal|species)?|unclassified|unlabell?ed|untagged|unsorted"
    r"|unreviewed|undetermined|undefined|not(identified|reviewed|sure)|unsure|needsid|nocvresult"
    r"|unbekannt|unbestimmt|inconnu|indéterminé|desconocido|desconhecido|sconosciuto|onbekend|неизвестно|未知|不明"
)
_TOOL_FLAG = (
    r"deleteflag|deleted|flagged|highlighted|favou?rites?|starred|approved|reviewed|verified|validated|needsreview"
    r"|ignored?|difficult|occluded|truncated|corrupt(ed)?|duplicate|filepublic"
)
_ATTRIBUTE = r"\d+\+?|((fe)?males?|(sub-?)?adults?|juveniles?|young)( ?\d+)?|[♂♀]"
# These are as often a real class, so they get only a hint.
_PERHAPS_NOTHING = r"normal|healthy|good|ok|clean|others?|ghosts?|wind|vegetation|setup|tom|空|正常"
_PERSON = (
    r"persons?|people|humans?|homo(sapiens)?|m[ae]n|wom[ae]n|child(ren)?|pedestrians?|hikers?|hunters?|researchers?"
    r"|personas?|humanos?|pessoas?|personnes?|humains?|mensch(en)?|personen|mens|uomo|человек|люди|人|人間|사람"
)
_VEHICLE = (
    r"vehicles?|cars?|trucks?|vans?|bus(es)?|tractors?|atvs?|motor(bike|cycle)s?|bicycles?|bikes?"
    r"|veh[ií]culos?|veículos?|véhicules?|fahrzeuge?|voertuig|veicolo"
)

_NOTHING_WORDS = {word for listed in _NOTHING.values() for word in listed.split()}


def means_nothing(name: str) -> bool:
    """Whether it says that the photo shows no object."""
    key = _key(name)
    return key in _NOTHING_WORDS or bool(re.fullmatch(_NO_SUCH_THING, key))


def means_unidentified(name: str) -> bool:
    """Whether it says that nobody knows what the photo shows."""
    return bool(re.fullmatch(_UNIDENTIFIED, _key(name)))


def means_person(name: str) -> bool:
    return bool(re.fullmatch(_PERSON, _key(name)))


def means_vehicle(name: str) -> bool:
    return bool(re.fullmatch(_VEHICLE, _key(name)))


def is_tool_flag(name: str) -> bool:
    """Whether it is about the labelling, and not about what the photo shows."""
    return bool(re.fullmatch(_TOOL_FLAG, _key(name)))


def is_attribute(name: str) -> bool:
    """Whether it is a count, a sex or an age."""
    return bool(re.fullmatch(_ATTRIBUTE, name.casefold()))


def may_mean_nothing(name: str, classes: Iterable[str]) -> bool:
    return bool(re.fullmatch(_PERHAPS_NOTHING, _key(name))) or any(denies(name, other) for other in classes)


def denies(name: str, other: str) -> bool:
    """Whether `name` is the absence of `other`, as "no_fire" is of "fire", and "without mask" of "with mask"."""
    key = _key(name)
    thing = _key(other).removeprefix("with")
    if not thing:
        return False
    denials = [prefix + thing for prefix in ("no", "not", "non", "without")]
    return key in denials or (key, thing) == ("no", "yes")


@functools.lru_cache(8192)
def _key(name: str) -> str:
    return "".join(word for word in words(name) if word not in _FILLERS and not word.isdecimal())
