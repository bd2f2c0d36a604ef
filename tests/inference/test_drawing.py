import numpy as np

from oicr_jax import Detections


def drawn(boxes):
    count = len(boxes)
    found = Detections(np.float32(boxes), np.full(count, 0.5, np.float32), np.zeros(count, int), ("car",))
    return found.draw(np.full((1080, 1920, 3), 255, np.uint8))


def test_no_label_hides_a_neighbour_in_a_crowd():
    rng = np.random.default_rng(0)
    corners = np.array([(x, y) for x in range(100, 700, 50) for y in range(100, 500, 60)]) + rng.integers(0, 8, (84, 2))
    picture = drawn(np.hstack([corners, corners + 36]))

    visible = [(picture[y + 4 : y + 33, x + 4 : x + 33] == 255).all(axis=2).mean() for x, y in corners]
    assert min(visible) > 0.8
    assert (picture < 100).all(axis=2).any()  # some text is left


def test_two_large_boxes_with_one_corner_both_get_a_label():
    is_text = (drawn([[100, 100, 900, 700], [100, 100, 1000, 900]]) < 100).all(axis=2)
    assert is_text[:100].any()
    assert is_text[800:900].any()
