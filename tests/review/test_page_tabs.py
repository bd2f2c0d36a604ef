"""Two tabs, lost replies and restarts, in Chromium: no answer is lost, and none undoes another in silence."""

import contextlib
import re
import shutil

import numpy as np
import pytest

from tests.review.helpers import (
    CAT,
    CAT_BOX,
    DOG,
    correcting,
    drag,
    near,
    press,
    rename_at_random,
    serving,
    stored,
    swap,
    tagged,
    tagging,
    tags,
    tile,
    wait_until_saved,
)

pytestmark = pytest.mark.slow

MOVED_CAT = (CAT, 0.025, 0.35, 0.4, 0.85)


def move_cat(page):
    drag(page, (0.3, 0.5), (0.2, 0.6))


def refusal(page):
    page.get_by_text("Not all saved").wait_for()
    text = page.locator("#refusals p").inner_text()
    page.get_by_role("button", name="OK").click()
    return text


def lose_next_reply(page):
    def lose(route):
        route.fetch()
        route.abort()

    page.route("**/api/edits", lose, times=1)


def test_moving_a_box_or_undoing_keeps_a_tag_from_another_tab(open_page, client):
    page = correcting(open_page, client)
    press(page, "Enter")
    page.get_by_text("2 of 8").wait_for()
    press(page, ",")
    page.get_by_text("Checked.").wait_for()
    wait_until_saved(page)

    client.judge(DOG, yes=[8])
    move_cat(page)
    assert (stored(page, client, 8), tags(page, client, DOG)) == (near(MOVED_CAT), [[8], []])
    page.get_by_text("It is tagged dog").wait_for()

    press(page, "z z")
    assert "8.jpg was not made" in refusal(page)
    assert (stored(page, client, 8), tags(page, client, DOG)) == (near((CAT, *CAT_BOX)), [[8], []])


def test_two_tabs_merge_a_move_a_deletion_and_a_new_box(open_page, client):
    client.judge(DOG, yes=[8])
    first = correcting(open_page, client)
    second = correcting(open_page, client)
    move_cat(first)
    first.get_by_label("Delete this box").last.click()
    wait_until_saved(first)

    drag(second, (0.8, 0.8), (0.9, 0.9))
    assert stored(second, client, 8) == near(MOVED_CAT, (CAT, 0.8, 0.8, 0.9, 0.9))
    assert second.locator(".box").count() == 2


def test_a_tab_is_told_when_another_has_changed_the_same_thing_and_cannot_accept_unseen_boxes(open_page, client):
    first, second, third = (correcting(open_page, client) for _ in range(3))
    move_cat(first)
    wait_until_saved(first)

    press(second, "] Delete")
    assert "changed since" in refusal(second)
    assert second.locator(".box").count() == 1
    press(third, "Enter")
    assert "8.jpg" in refusal(third)
    assert (stored(first, client, 8), client("GET", "queue/checked")) == (near(MOVED_CAT), [])


def test_undo_keeps_an_answer_that_another_tab_gave_first(open_page, client):
    page = tagging(open_page, client)
    client.judge(CAT, yes=[8])
    press(page, "y z")
    assert tags(page, client, CAT) == [[8], []]
    assert tile(page, "8.jpg").get_attribute("data-tag") == "true"


def test_an_edit_whose_reply_was_lost_is_made_once(open_page, client):
    page = correcting(open_page, client)
    lose_next_reply(page)
    press(page, "n")
    page.get_by_text("1 edit not saved yet").wait_for()
    client.draw(8, client.photo(8)["boxes"][:1])
    assert stored(page, client, 8) == near((CAT, *CAT_BOX))


def test_waiting_edits_are_named_and_reach_their_own_photos_after_a_restart(open_page, photos, scripted):
    with serving(photos) as client:
        old = tagging(open_page, client.guessed())
        old.route("**/api/state", lambda _: None, times=1)  # so that the page has not yet noticed
        old.wait_for_event("request")
    press(old, "y")
    old.get_by_text(re.compile("1 edit not saved yet, to 8.jpg.*has stopped")).wait_for()

    swap(photos / "8.jpg", photos / "1.jpg")
    with serving(photos) as client:
        old.get_by_text("has been started again").wait_for()
        open_page(client.link)
        wait_until_saved(old)
        assert old.url.startswith(client.link)
    assert tagged(client.session.workdir) == {"1.jpg": "cat dog?"}


def test_renamed_photos_keep_their_answers_in_the_page(open_page, photos, scripted):
    with serving(photos) as client:
        page = tagging(open_page, client.guessed())
        press(page, "y n")
        wait_until_saved(page)

    swap(photos / "8.jpg", photos / "7.jpg")
    (photos / "2026").mkdir()
    shutil.move(photos / "7.jpg", photos / "2026")
    with serving(photos) as client:
        page = open_page(f"{client.link}#tag/{CAT}/confirmed")
        page.locator(".tile.cursor").wait_for()
        assert page.locator(".tile .name").all_inner_texts() == ["2026/7.jpg"]


def test_removing_a_class_asks_first_and_undo_goes_on_working(open_page, client):
    page = tagging(open_page, client)
    page.get_by_label("One class a photo").check()
    press(page, "y ]")
    page.locator("h1", has_text="dog").wait_for()
    page.locator(".tile.cursor").wait_for()
    press(page, "n")
    page.locator(".class-row", has_text="✕ 2").wait_for()

    page.get_by_text("Rename").click()
    page.get_by_text("Remove the class").click()
    page.get_by_text("2 rejections").wait_for()
    page.get_by_text("Remove it").click()
    page.locator("h1", has_text="cat").wait_for()
    page.locator("dialog").first.wait_for(state="detached")

    press(page, "z")
    page.get_by_text("a class that has been removed").wait_for()
    press(page, "z")
    assert tags(page, client, CAT) == [[], []]


@pytest.mark.parametrize("seed", range(3))
def test_random_answers_in_two_tabs_end_in_the_store_unless_the_page_said_otherwise(open_page, photos, scripted, seed):
    """test_model.py tries the server far harder. This has the page's own queue and history take part."""
    rng = np.random.default_rng(seed)
    pictures = {path.read_bytes(): path.name for path in photos.iterdir()}  # each goes by its first name
    record = {}
    steps = [{"z": [], "Shift+z": []}, {"z": [], "Shift+z": []}]

    with contextlib.ExitStack() as stack:
        client = stack.enter_context(serving(photos)).guessed()
        tabs = [tagging(open_page, client), tagging(open_page, client)]

        for turn in range(30):
            own = rng.integers(2)
            page = tabs[own]
            if turn % 10 == 9:
                stack.close()
                rename_at_random(photos, rng)
                client = stack.enter_context(serving(photos))
                with contextlib.closing(open_page(client.link)) as new:
                    new.locator(".tile.cursor").wait_for()
                    for tab in tabs:
                        tab.wait_for_function("link => location.href.startsWith(link)", arg=client.link)
                        tab.wait_for_event("response", lambda response: response.ok and "state" in response.url)
                        tab.locator("#trouble").wait_for(state="hidden")

            key = rng.choice(["z", "Shift+z", "", "", ""])
            if key and not steps[own][key]:
                continue
            if rng.random() < 0.15:
                lose_next_reply(page)
            if key:
                name, answer = steps[own][key].pop()
                press(page, key)
            else:
                name, answer = f"{rng.integers(6, 9)}.jpg", bool(rng.integers(2))
                steps[own]["Shift+z"].clear()
                tile(page, name).get_by_label("Confirm" if answer else "Reject").click()

            page.locator("#saved", has_text=re.compile("^(Saved|Not all saved)$")).wait_for()
            if page.locator("#refusals").is_visible():
                assert name in refusal(page)
            else:
                steps[own]["Shift+z" if key == "z" else "z"].append((name, record.get(name)))
                record[name] = answer
            assert (
                tile(page, name).get_attribute("data-tag")
                == {True: "true", False: "false", None: "null"}[record.get(name)]
            )

    found = {
        pictures[(photos / name).read_bytes()]: "cat" in own for name, own in tagged(client.session.workdir).items()
    }
    assert found == {name: answer for name, answer in record.items() if answer is not None}
