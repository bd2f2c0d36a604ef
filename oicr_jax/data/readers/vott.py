"""VoTT's JSON: a project's export, or the file that it keeps for each photo."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from oicr_jax.base.errors import reading
from oicr_jax.data.example import UNSPLIT
from oicr_jax.data.readers.foreign import VIDEO_SUFFIXES
from oicr_jax.data.readers.listing import Box, Entry, Listing, rectangle
from oicr_jax.data.readers.source import Source

_NOT_VISITED = 0
_VIDEO = 2  # its frames are assets of their own


class Vott(Listing):
    format = "VoTT JSON"

    @staticmethod
    def recognises(source: Source) -> list[Path]:
        exports = source.having((".json",), r'"(videoSettings|assets)"\s*:\s*{')
        return exports or source.having((".json",), r'"asset"\s*:\s*{')

    def entries(self) -> Iterator[Entry]:
        is_for_each_photo = all(path.stem.endswith("-asset") for path in self.paths)
        splits = dict.fromkeys(self.paths, UNSPLIT) if is_for_each_photo else self.splits_by_file()
        for path, split in splits.items():
            with reading(path, "VoTT's JSON", 'Export it again as "VoTT JSON".'):
                content = self.source.json(path)
                items = content["assets"].values() if "assets" in content else [content]
                yield from (self._entry(item, path, split) for item in items if _is_labelled_photo(item))

    def _entry(self, item: dict[str, Any], path: Path, split: str) -> Entry:
        asset = item["asset"]
        boxes = [_box(tag, region) for region in item["regions"] for tag in region["tags"]]

        # An export's photo has the asset's name. In a project, it is still at its path.
        finder = self.source.finder_for(path)
        elsewhere = None if finder.candidates(asset["name"]) else finder.at_path(asset.get("path") or "")
        photo = elsewhere or finder.find(asset["name"], str(path), split)

        size = asset.get("size") or {}
        return Entry(str(path), photo, split, boxes=boxes, size=(int(size.get("height", 0)), int(size.get("width", 0))))


def _is_labelled_photo(item: dict[str, Any]) -> bool:
    asset = item["asset"]
    is_video = asset.get("type") == _VIDEO or asset["name"].lower().endswith(VIDEO_SUFFIXES)
    return not is_video and bool(asset.get("state") != _NOT_VISITED or item["regions"])


def _box(tag: str, region: dict[str, Any]) -> Box:
    place = region["boundingBox"]
    corners = rectangle(place["left"], place["top"], place["width"], place["height"])
    return Box.mark(tag, corners) if region.get("type") in ("POINT", "POLYLINE") else Box.around(tag, corners)
