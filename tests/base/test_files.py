from pathlib import PureWindowsPath

import pytest

from oicr_jax.base.files import safe_name

DEVICES = ["CON", "con", "Nul", "aux.jpg", "PRN.tar.gz", "COM1", "lpt9.x", "COM²", "CON .jpg", " nul.", "CONIN$"]


@pytest.mark.parametrize("text", DEVICES)
def test_a_name_is_never_one_of_windows_devices(text):
    assert PureWindowsPath(text.strip()).is_reserved()
    assert not PureWindowsPath(safe_name(text)).is_reserved()
    assert not PureWindowsPath(f"{safe_name(text)}.jpg").is_reserved()


def test_other_names_stay_and_all_stay_distinct():
    ordinary = ["condor", "icon.jpg", "COM10", "_CON", "null", "a.con"]
    assert [*map(safe_name, ordinary)] == ordinary
    assert len({*map(safe_name, DEVICES + ordinary)}) == len(DEVICES + ordinary)
