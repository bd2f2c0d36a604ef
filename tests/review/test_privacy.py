"""What other users of the machine can see of a review."""

import queue
import stat
import subprocess
import sys

import pytest

from oicr_jax.review import browser as browsers
from oicr_jax.review import children


def permissions(path):
    return stat.S_IMODE(path.stat().st_mode)


def test_the_workdir_and_its_stores_are_the_owners_alone(client):
    workdir = client.session.workdir
    client.session.database.copy_to(workdir / "round-1.sqlite")
    assert permissions(workdir) == 0o700
    assert [*map(permissions, workdir.glob("*.sqlite"))] == [0o600] * 3


@pytest.mark.slow
def test_the_browser_is_given_a_private_file_that_leads_to_the_page(client, browser, monkeypatch):
    opened = queue.Queue()
    monkeypatch.setattr(browsers.webbrowser, "open", opened.put)
    workdir = client.session.workdir

    with browsers.showing(client.link, workdir), browser.new_page() as page:
        address = opened.get(timeout=60)
        assert client.address.path.strip("/") not in address
        assert [*map(permissions, workdir.glob("*.html"))] == [0o600]
        page.goto(address)
        page.locator(".tile").first.wait_for()
    assert not [*workdir.glob("*.html")]


@pytest.mark.parametrize(
    ("platform", "own_group"), [("linux", {"process_group": 0}), ("win32", {"creationflags": 0x00000200})]
)
def test_a_child_is_out_of_reach_of_ctrl_c(platform, own_group, monkeypatch):
    """Windows ignores `process_group`. The flag's value is that of CREATE_NEW_PROCESS_GROUP in its documentation."""
    given = {}
    monkeypatch.delattr(children.os, "setpriority")
    monkeypatch.setattr(subprocess, "Popen", lambda _, env, **options: given.update(options))
    with monkeypatch.context() as patch:
        patch.setattr(sys, "platform", platform)
        children.start("oicr_jax")
    assert given == own_group
