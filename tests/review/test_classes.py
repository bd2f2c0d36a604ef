"""Adding, renaming and removing classes, beside a table that goes on naming them."""

import pytest

from tests.review.helpers import CAT, CAT_BOX, DOG, DOG_BOX, box, serving, tagged

pytestmark = pytest.mark.usefixtures("scripted")


@pytest.fixture
def table(photos):
    (photos / "tags.csv").write_text("file,tags\n1.jpg,cat\n2.jpg,dog\n")
    return photos / "tags.csv"


def names(client):
    return [one["name"] for one in client("GET", "state")["classes"]]


def test_a_name_must_be_free_and_a_repeated_request_adds_one_class(client):
    fox = client("POST", "classes", name="  red   fox ", edit="first")
    assert client("POST", "classes", name="  red   fox ", edit="first") == fox
    assert "already a class" in client("POST", "classes", 422, name="CAT")["error"]
    assert "already a class" in client("PUT", f"classes/{fox['id']}", 422, name="dog")["error"]
    assert "needs a name" in client("POST", "classes", 422, name=" ")["error"]
    assert "over the limit" in client("POST", "classes", 422, name="a" * 201)["error"]

    client("PUT", f"classes/{CAT}", name="Cat")
    assert names(client) == ["Cat", "dog", "red fox"]


def test_a_new_class_takes_the_tables_rows_from_the_one_that_had_its_name(photos, table):
    expected = {"1.jpg": "cat lynx?", "2.jpg": "dog lynx?", "3.jpg": "lynx dog? cat?"}
    with serving(photos, data=table) as client:
        client.judge(CAT, yes=[3])
        client("PUT", f"classes/{CAT}", name="lynx")
        client("POST", "classes", name="cat")
        assert tagged(client.session.workdir) == expected
    with serving(photos, data=table):
        assert tagged(client.session.workdir) == expected


def test_a_table_with_the_old_and_the_new_name_means_two_classes(photos, table):
    with serving(photos, data=table) as client:
        client("PUT", f"classes/{CAT}", name="lynx")
    table.write_text("file,tags\n1.jpg,cat\n2.jpg,dog\n3.jpg,lynx\n")
    with serving(photos, data=table):
        assert tagged(client.session.workdir) == {"1.jpg": "cat", "2.jpg": "dog", "3.jpg": "lynx"}


def test_two_classes_that_swap_names_keep_their_rows(photos, table):
    with serving(photos, data=table) as client:
        for class_id, name in ((CAT, "spare"), (DOG, "cat"), (CAT, "dog")):
            client("PUT", f"classes/{class_id}", name=name)
    with serving(photos, data=table):
        assert tagged(client.session.workdir) == {"1.jpg": "dog", "2.jpg": "cat"}


def test_a_removed_class_stays_away_until_it_is_added_and_then_has_all_its_answers(photos, table, capsys):
    with serving(photos, data=table) as client:
        client.accept(3, box(CAT, CAT_BOX), box(DOG, DOG_BOX))
        client.judge(DOG, no=[4])
        before = tagged(client.session.workdir)
        client("DELETE", f"classes/{DOG}")

    with serving(photos, data=table) as client:
        assert names(client) == ["cat"]
        assert "as you removed them: dog" in capsys.readouterr().out
        client.accept(3, *client.photo(3)["boxes"])

        client("POST", "classes", name="dog")
        assert tagged(client.session.workdir) == before
        assert (client("GET", "queue/checked"), len(client.photo(3)["boxes"])) == ([3], 2)
