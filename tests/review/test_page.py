"""The page in Chromium, by mouse and by keyboard, over a detector whose answers are known."""

import re
import shutil

import pytest

from tests.review.helpers import (
    CAT,
    CAT_BOX,
    DOG,
    DOG_BOX,
    ScriptedDetector,
    box,
    correcting,
    drag,
    near,
    on_screen,
    press,
    stored,
    tags,
)

pytestmark = pytest.mark.slow


def test_tagging(open_page, client):
    page = open_page(client.link)
    tiles = page.locator(".tile")
    tiles.last.wait_for()
    assert tiles.locator(".name").all_inner_texts() == [f"{number}.jpg" for number in range(8, 0, -1)]

    press(page, "y n ArrowRight y")
    assert tags(page, client, CAT) == [[5, 8], [7]]
    tiles.nth(6).get_by_label("Reject").click(modifiers=["Shift"])
    assert tags(page, client, CAT) == [[5, 8], [2, 3, 4, 7]]
    press(page, "z z")
    assert tags(page, client, CAT) == [[8], [7]]

    page.get_by_label("One class a photo").check()
    tiles.nth(2).locator("img").click()
    assert (tags(page, client, CAT), tags(page, client, DOG)) == ([[6, 8], [7]], [[], [6]])

    press(page, "Space")
    page.locator("dialog img").wait_for()
    press(page, "Space")
    page.locator("dialog").wait_for(state="detached")
    press(page, "]")
    page.locator("h1", has_text="dog").wait_for()


def test_correcting_by_mouse(open_page, client):
    page = correcting(open_page, client)
    drag(page, (0.3, 0.5), (0.2, 0.6))
    assert stored(page, client, 8) == near((CAT, 0.025, 0.35, 0.4, 0.85))
    drag(page, (0.4, 0.85), (0.5, 1.02))
    assert stored(page, client, 8) == near((CAT, 0.025, 0.35, 0.5, 1))
    page.locator(".chip", has_text="dog").click()
    relabelled = (DOG, 0.025, 0.35, 0.5, 1)

    page.mouse.click(*on_screen(page, 0.75, 0.3))
    page.locator(".box.offer").wait_for()
    assert stored(page, client, 8) == near(relabelled)
    page.get_by_text("Add this box").click()
    assert stored(page, client, 8) == near(relabelled, (DOG, *DOG_BOX))

    width = page.locator(".sheet").bounding_box()["width"]
    page.mouse.move(*on_screen(page, 0.7, 0.7))
    page.mouse.wheel(0, -350)
    while page.locator(".sheet").bounding_box()["width"] == width:
        page.wait_for_timeout(20)
    assert page.locator(".sheet").bounding_box()["width"] == pytest.approx(2 * width, abs=1)
    drag(page, (0.7, 0.7), (0.68, 0.68), button="right")
    drag(page, (0.8, 0.8), (0.6, 0.65))
    page.get_by_label("Delete this box").first.click()
    assert stored(page, client, 8) == near((DOG, *DOG_BOX), (DOG, 0.6, 0.65, 0.8, 0.8))

    page.get_by_text("Undo", exact=True).click()
    page.get_by_text("Accept 3 boxes").click()
    assert len(stored(page, client, 8)) == 3
    assert client("GET", "queue/checked") == [8]
    assert tags(page, client, CAT) == [[], [8]]


def test_an_unknown_object_is_shown_and_becomes_a_box_only_when_it_is_named(open_page, serve, photos, monkeypatch):
    strangers = [(0.625, 0.625, 0.875, 0.875), (0.0625, 0.8125, 0.25, 0.9375)]
    monkeypatch.setattr(ScriptedDetector, "unknown", [(1, *corners, 0.9) for corners in strangers])
    client = serve(photos)
    page = correcting(open_page, client)
    assert page.locator(".box.unknown").all_inner_texts() == ["unknown (dog?)"] * 2

    page.mouse.click(*on_screen(page, 0.75, 0.75))
    page.locator(".box.offer").wait_for()
    press(page, "1")
    assert stored(page, client, 8) == near((CAT, *CAT_BOX), (CAT, *strangers[0]))
    page.get_by_text("1 unknown object").wait_for()

    press(page, "u Enter")
    assert stored(page, client, 8)[2:] == near((DOG, *strangers[1]))
    press(page, "z Escape Enter")
    assert stored(page, client, 8) == near((CAT, *CAT_BOX), (CAT, *strangers[0]))
    assert client("GET", "queue/checked") == [8]


def test_correcting_by_keyboard(open_page, client):
    page = correcting(open_page, client)
    size = page.locator(".sheet").bounding_box()
    right, down = 8 / size["width"], 8 / size["height"]
    x1, y1, x2, y2 = CAT_BOX
    press(page, "] ArrowRight ArrowRight Shift+ArrowDown 2")
    moved = (DOG, x1 + 2 * right, y1, x2 + 2 * right, y2 + down)
    assert stored(page, client, 8) == near(moved)

    press(page, "n c")
    assert stored(page, client, 8) == near(moved, (CAT, 0.375, 0.375, 0.625, 0.625))
    press(page, "Delete z Shift+z +")
    assert stored(page, client, 8) == near(moved)
    assert page.locator(".sheet").bounding_box()["width"] == pytest.approx(1.5 * size["width"], abs=1)

    press(page, "Enter")
    page.get_by_text("2 of 8").wait_for()
    assert tags(page, client, CAT) == [[], [8]]
    press(page, "z")
    page.get_by_text("1 of 8").wait_for()
    assert tags(page, client, CAT) == [[8], []], "undoing the acceptance gives the photo its tags back"
    assert client("GET", "queue/checked") == []


def test_an_edit_is_not_called_saved_until_the_disk_takes_it(open_page, client):
    def set_read_only(value):
        with client.session.database.transaction() as sql:
            sql.execute(f"PRAGMA query_only = {value}")

    client.draw(8, [box(CAT, CAT_BOX)])
    page = correcting(open_page, client)
    set_read_only(True)
    press(page, "] Delete")
    page.get_by_text(re.compile("1 edit not saved yet, to 8.jpg.*Free some space")).wait_for()
    assert page.locator("#saved").inner_text() == "Not saved"
    assert len(client.photo(8)["boxes"]) == 1

    set_read_only(False)
    assert stored(page, client, 8) == []


def test_names_stay_text_and_a_review_can_begin_with_no_class(open_page, serve, photos):
    markup = '<img src=x onerror="document.title=1">'
    shutil.copy(photos / "1.jpg", photos / f"{markup}.jpg")
    (photos / "broken.jpg").write_text("no photo")
    client = serve(photos, classes=())
    page = open_page(client.link)
    page.get_by_text("What should be found?").wait_for()

    page.get_by_placeholder("New class").fill("cat")
    press(page, "Enter")
    page.get_by_text("Rename").click()
    page.get_by_label("Name", exact=True).fill(markup)
    press(page, "Enter")
    page.locator("h1 b", has_text=markup).wait_for()
    page.get_by_text("This photo cannot be read").wait_for()
    page.locator(".tile", has_text=markup).get_by_label("Confirm").click()

    page.get_by_role("link", name="Correct").click()
    page.locator(".file", has_text=markup).wait_for()
    page.locator(".sheet").wait_for()
    press(page, "n")
    assert page.locator(".caption").inner_text() == markup
    page.get_by_role("link", name="Learn").click()
    page.locator(".notice b", has_text=markup).wait_for()
    assert page.title() == "photos · oicr review"
