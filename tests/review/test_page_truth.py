"""What the page says of the review, in Chromium: where you are, what is left, and what Learn and Finish did."""

import itertools

import pytest

from tests.review.helpers import CAT, CAT_BOX, DOG, box, correcting, press, tagging, tags, tile, train_to

pytestmark = pytest.mark.slow


def test_a_reload_keeps_the_class_and_the_photo(open_page, client):
    page = tagging(open_page, client)
    press(page, "]")
    page.get_by_text("Rejected", exact=True).click()
    page.reload()
    page.get_by_text("No photo is rejected yet").wait_for()
    assert page.locator("h1 b").inner_text() == "dog"

    page.get_by_role("link", name="Correct").click()
    page.locator(".sheet").wait_for()
    press(page, ". .")
    page.get_by_text("3 of 8").wait_for()
    name = page.locator(".file", has_text=".jpg").inner_text()
    page.reload()
    assert page.locator(".file", has_text=".jpg").inner_text() == name


def test_tag_shows_absent_tags_doubts_and_a_finished_grid_and_can_redo(open_page, serve, photos):
    (photos / "tags.csv").write_text("file,tags\n1.jpg,cat\n2.jpg,dog\n" + "".join(f"{n}.jpg,cat\n" for n in (6, 7, 8)))
    client = serve(photos, data=photos / "tags.csv")
    page = tagging(open_page, client)
    assert tile(page, "2.jpg").locator(".badge").inner_text() == "Tagged as absent"
    assert page.locator(".class-row .doubts").all_inner_texts() == ["? 1", "? 1"]

    press(page, "y y n")
    assert page.locator(".finished").is_hidden()
    press(page, "n")
    page.get_by_text("This grid is finished").wait_for()
    press(page, "z z")
    page.locator(".finished").wait_for(state="hidden")
    press(page, "Shift+z")
    assert tags(page, client, CAT) == [[1, 5, 6, 7, 8], [2, 4]]


def test_a_worse_round_is_not_used_until_it_is_chosen(open_page, many, commands, monkeypatch):
    for photo in range(1, 21):
        many.accept(photo, box(CAT, CAT_BOX))
    train_to(monkeypatch, cat_box=(0, 0, 0.1, 0.1))
    commands.program = "print('warning: dog: on no image, so it cannot be learnt')"

    page = open_page(f"{many.link}#learn")
    page.get_by_role("button", name="Learn").click()
    page.get_by_text("It measured worse than the names alone").wait_for()
    assert page.locator("#in-use").inner_text() == "Names alone"
    assert page.locator(".warnings li").inner_text() == "dog: on no image, so it cannot be learnt"

    page.get_by_role("button", name="Use round 1").click()
    page.locator("#in-use", has_text="Round 1").wait_for()
    page.locator(".detector", has_text="It has learnt nothing").get_by_role("button").click()
    page.locator("#in-use", has_text="Names alone").wait_for()


def test_a_given_detector_with_other_classes_says_so(open_page, serve, photos):
    page = open_page(serve(photos, classes=["lynx"], checkpoints=[photos]).link)
    page.locator("#detector-trouble", has_text="no guesses for lynx").get_by_text("knows only cat, dog").wait_for()


def test_an_export_says_what_it_holds_and_when_it_is_out_of_date(open_page, client, commands):
    page = open_page(f"{client.link}#finish")
    page.get_by_label("Format").select_option("csv")
    page.get_by_role("button", name="Export").click()
    page.get_by_role("heading", name="Exported").wait_for()
    assert "with the names alone, and holds 7 photos; 1 could not be exported" in page.inner_text(".exported")
    assert page.inner_text(".exported dd") == str(client.session.workdir / "export/dataset/csv")

    undo = client.judge(DOG, yes=[1])["undo"]
    page.get_by_role("heading", name="The export is out of date").wait_for()
    client.send(*undo)
    page.get_by_role("heading", name="Exported").wait_for()

    client.judge(DOG, yes=[1])
    client.learn()
    page.get_by_role("heading", name="The export is out of date").wait_for()
    page.get_by_role("button", name="Export").click()
    page.get_by_role("heading", name="Exported").wait_for()
    client("PUT", "detector", number=1)
    page.get_by_role("heading", name="The export is out of date").wait_for()

    commands.program = "sys.exit('error: export: holds other files. Choose an empty --out.')"
    page.get_by_role("button", name="Export").click()
    page.get_by_text("Choose another name under “Folder”.").wait_for()


def test_finish_does_not_count_a_photo_that_cannot_be_read(open_page, serve, photos):
    (photos / "broken.jpg").write_text("no photo")
    page = open_page(f"{serve(photos).link}#finish")
    page.get_by_text("1 photo cannot be read").wait_for()
    assert page.locator(".figure b").all_inner_texts() == ["0", "0", "8"]


@pytest.mark.parametrize(("width", "height"), [(1280, 800), (768, 1024), (390, 844)])
def test_every_step_fits_the_screen_and_accept_stays_in_view(open_page, client, width, height):
    client.draw(8, [box(CAT, CAT_BOX) for _ in range(30)])
    page = correcting(open_page, client)
    page.set_viewport_size({"width": width, "height": height})
    page.get_by_label("Delete this box").last.scroll_into_view_if_needed()
    assert page.get_by_text("Accept 30 boxes").evaluate(
        """button => {
          const {x, y, width, height} = button.getBoundingClientRect();
          return document.elementFromPoint(x + width / 2, y + height / 2) === button;
        }"""
    )

    places = [part.bounding_box() for part in page.locator("header a, header img, #saved").all()]
    for a, b in itertools.combinations(places, 2):
        sides = (("x", "width"), ("y", "height"))
        assert any(min(a[at] + a[size], b[at] + b[size]) <= max(a[at], b[at]) + 0.5 for at, size in sides)

    for step, part in {"Tag": ".tile", "Correct": ".sheet", "Learn": ".detector", "Finish": ".command"}.items():
        page.locator("nav").get_by_role("link", name=step).click()
        page.locator(part).first.wait_for()
        too_wide = "parts => parts.filter(part => part.scrollWidth > part.clientWidth).length"
        assert page.locator("html, .scroller, .toolbar").evaluate_all(too_wide) == 0, step
