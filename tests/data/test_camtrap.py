import pytest

from oicr_jax import InputError
from oicr_jax.data.boxes import read_boxes
from tests.data.layouts import examine, photos, write

LINK = "https://example.org/assets/c/file"
PACKAGE = {
    "datapackage.json": {"resources": [], "licenses": [{"name": "CC0-1.0", "scope": "data"}]},
    "media.csv": f"mediaID,filePath,fileName\na,media/a.jpg,\nb,media/b.jpg,\nc,{LINK},c.jpg",
    "observations.csv": "mediaID,observationType,scientificName,bboxX,bboxY,bboxWidth,bboxHeight,classificationMethod\n"
    "a,animal,Ardea,.5,.2,.4,.7,human\nb,animal,Anas,.1,.1,.2,.2,machine\nc,animal,Anas,,,,,human",
}


@pytest.mark.parametrize("path", ["", "datapackage.json", "observations.csv"])
def test_a_package_with_licences_links_and_a_machines_boxes(path, tmp_path):
    found = examine(write(tmp_path, PACKAGE | photos("media/")) / path).as_json()
    assert [*found["train"].values()] == [["Ardea"], ["Anas"]]
    assert [*found["boxes"].values()] == [[{"class": "Ardea", "box": [40, 8, 71, 35]}], []]
    assert [*found["skipped"]] == [LINK]
    assert [checked.photo.name for checked in read_boxes(str(tmp_path / path)).photos] == ["a.jpg"]


def test_a_package_of_links_alone_says_so(tmp_path):
    write(tmp_path, PACKAGE | {"media.csv": f"mediaID,filePath\nc,{LINK}"})
    with pytest.raises(InputError, match="download it"):
        examine(tmp_path)
