"""One action does one thing, in Chromium, also when a hand slips or is quick."""

import threading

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
    serving,
    stored,
    tagging,
    tags,
    tile,
    wait_until_saved,
)

pytestmark = pytest.mark.slow


def checked(page, client):
    wait_until_saved(page)
    return client("GET", "queue/checked")


def double_click(page, x, y):
    """As slowly as a person does, so that the page has changed by the second click."""
    page.mouse.move(x, y)
    for count in (1, 2):
        page.mouse.down(click_count=count)
        page.mouse.up(click_count=count)
        page.wait_for_timeout(300)


def middle(locator):
    place = locator.bounding_box()
    return place["x"] + place["width"] / 2, place["y"] + place["height"] / 2


@pytest.fixture
def slow_detector(monkeypatch, scripted):
    """It finds nothing until the event is set."""
    may_go_on = threading.Event()
    detect = ScriptedDetector.detect
    monkeypatch.setattr(ScriptedDetector, "detect", lambda *given: detect(*given) if may_go_on.wait(60) else None)
    return may_go_on


def test_a_double_click_adds_one_box_or_accepts_one_photo(open_page, client):
    page = correcting(open_page, client)
    page.mouse.click(*on_screen(page, 0.75, 0.3))
    double_click(page, *middle(page.get_by_text("Add this box")))
    assert (len(stored(page, client, 8)), checked(page, client)) == (2, [])

    double_click(page, *middle(page.get_by_label("Delete this box").first))
    assert stored(page, client, 8) == near((DOG, *DOG_BOX))
    double_click(page, *middle(page.get_by_text("Accept 1 box")))
    assert checked(page, client) == [8]
    page.get_by_text("8.jpg has no box of cat").wait_for()


def test_a_double_click_on_a_half_visible_tile_confirms_it_and_moves_nothing(open_page, many):
    page = tagging(open_page, many)
    last = page.locator(".tile").last
    last.evaluate("tile => tile.scrollIntoView({block: 'end'})")
    page.locator(".tag .scroller").evaluate("scroller => scroller.scrollBy(0, -110)")
    place = last.bounding_box()

    double_click(page, place["x"] + place["width"] - 66, place["y"] + 60)
    assert (tags(page, many, CAT), last.bounding_box()) == ([[1], []], place)


def test_enter_stays_with_the_button_that_has_the_focus(open_page, client):
    page = correcting(open_page, client)
    press(page, "n n")
    page.get_by_role("button", name="Undo").focus()
    press(page, "Enter Enter Enter")
    assert (len(stored(page, client, 8)), checked(page, client)) == (1, [])

    page.get_by_label("Next photo").focus()
    for position in (2, 3):
        press(page, "Enter")
        page.get_by_text(f"{position} of 8").wait_for()
        page.locator(".verdict button:enabled").wait_for()
    assert checked(page, client) == []

    page.get_by_label("Next photo").click()
    page.get_by_text("4 of 8").wait_for()
    page.locator(".verdict button:enabled").wait_for()
    press(page, "Enter")
    assert len(checked(page, client)) == 1, "a click leaves Enter to the step"


def test_a_photo_cannot_be_accepted_before_the_detector_has_looked(open_page, photos, slow_detector):
    with serving(photos) as client:
        client.judge(CAT, yes=[8])
        page = open_page(f"{client.link}#correct")
        page.locator(".sheet").wait_for()
        press(page, "Enter")
        page.get_by_text("Wait for its boxes").wait_for()
        assert (checked(page, client), tags(page, client, CAT)) == ([], [[8], []])

        slow_detector.set()
        page.get_by_text("Accept 1 box").click()
        assert (checked(page, client), tags(page, client, CAT)) == ([8], [[8], []])


@pytest.mark.parametrize(("start", "slip"), [((0.7, 0.8), (4, 1)), ((0.3, 0.5), (4, 4)), ((0.7, 0.8), (12, 1))])
def test_a_click_that_slips_changes_no_box(open_page, client, start, slip):
    page = correcting(open_page, client)
    x, y = on_screen(page, *start)
    page.mouse.move(x, y)
    page.mouse.down()
    page.mouse.move(x + slip[0], y + slip[1])
    page.mouse.up()
    wait_until_saved(page)
    assert (page.locator(".box").count(), client("GET", "state")["counts"]["unfinished"]) == (1, 0)


def test_the_grid_stays_as_it_is_behind_an_enlarged_photo(open_page, photos, slow_detector):
    with serving(photos) as client:
        page = tagging(open_page, client)
        press(page, "Space")
        enlarged = int(page.locator("dialog p").inner_text().removesuffix(".jpg"))
        assert enlarged != 8, "which the guesses will put first"

        slow_detector.set()
        page.get_by_text("Sort by the new guesses").wait_for()
        page.locator("#activity:empty").wait_for(state="attached")
        press(page, "Space")
        page.locator("dialog").wait_for(state="detached")
        press(page, "y")
        assert tags(page, client, CAT) == [[enlarged], []]


def test_one_class_a_photo_stays_ticked_and_says_what_it_takes_back(open_page, client):
    client.judge(DOG, yes=[8])
    page = tagging(open_page, client)
    page.get_by_text("One class a photo").click()
    press(page, "Space")
    page.locator("dialog img").wait_for()
    wait_until_saved(page)
    page.reload()

    tile(page, "8.jpg").get_by_text("Shows dog").wait_for()
    assert page.get_by_label("One class a photo").is_checked()
    press(page, "y")
    page.get_by_text("dog is now rejected in 8.jpg").wait_for()
    assert tags(page, client, DOG) == [[], [8]]


def test_keys_answer_for_a_class_that_was_just_added(open_page, client):
    page = tagging(open_page, client)
    page.get_by_placeholder("New class").fill("fox")
    press(page, "Enter")
    page.locator("h1", has_text="fox").wait_for()
    page.locator(".tile.cursor").wait_for()
    press(page, "y n")
    assert [*map(len, tags(page, client, 3))] == [1, 1]


def test_a_change_to_a_checked_photo_waits_for_accept(open_page, client):
    client.accept(8, box(CAT, CAT_BOX))
    page = correcting(open_page, client)
    press(page, "] Delete")
    assert (checked(page, client), tags(page, client, CAT)) == ([], [[8], []])
    press(page, "z")
    assert checked(page, client) == [8]


def test_the_selected_box_is_dragged_where_a_smaller_one_lies(open_page, client):
    small = (0.25, 0.4, 0.35, 0.6)
    client.draw(8, [box(CAT, CAT_BOX), box(DOG, small)])
    page = correcting(open_page, client)
    page.locator(".box-row", has_text="cat").locator(".class-row").click()
    drag(page, (0.3, 0.5), (0.2, 0.6))
    assert stored(page, client, 8) == near((CAT, 0.025, 0.35, 0.4, 0.85), (DOG, *small))
