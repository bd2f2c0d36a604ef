"""Label Studio's JSON. Its CSV and JSON-MIN are tables, with the same values in their cells."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from oicr_jax.base import console
from oicr_jax.base.errors import InputError, reading
from oicr_jax.data.example import FRACTIONS
from oicr_jax.data.photos import is_photo
from oicr_jax.data.readers.finder import PhotoFinder
from oicr_jax.data.readers.listing import Box, Entry, Listing, rectangle
from oicr_jax.data.readers.source import Source

_TASKS = r'(?s)\A\s*\[\s*{(?=.*"(annotations|completions)"\s*:\s*\[)(?=.*"(data|result)"\s*:)'
OUR_MODEL = "oicr-jax"  # the version of the predictions that `oicr predict` writes; no others count as labels
_OUR_TASKS = rf'(?s)\A\s*\[\s*{{.*"model_version"\s*:\s*"{OUR_MODEL}"'
_OUR_PHOTOS = "/data/local-files/?d=images/"
_OUR_FOLDERS = ("label-studio/", "*/label-studio/")


class LabelStudio(Listing):
    format = "Label Studio JSON"
    unlisted = "not annotated"

    @staticmethod
    def recognises(source: Source) -> list[Path]:
        return source.having((".json",), _TASKS) or source.having((".json",), _OUR_TASKS)

    def entries(self) -> Iterator[Entry]:
        for path, split in self.splits_by_file().items():
            with reading(path, "Label Studio's JSON", "Export it again."):
                tasks = [(task, self._results(task)) for task in self.source.json(path)]
                controls = self._controls(path, [result for _, results in tasks for result in results or ()])
                finder = self._finder(
                    path, [self._photo_name(t["data"]) for t, results in tasks if results is not None]
                )
                for number, (task, results) in enumerate(tasks, 1):
                    if results is None:
                        continue
                    where = f"{path}, task {task.get('id', number)}"
                    photo = finder.find(self._photo_name(task["data"]), where, split)
                    entry = Entry(where, photo, split, size=FRACTIONS)
                    entry.unchecked = "nobody has checked the model's boxes" if _is_unopened(task) else ""
                    for result in results:
                        if result.get("from_name") in controls:
                            tags, boxes = labels_in(result | result["value"])
                            entry.tags += tags
                            entry.boxes += boxes
                    yield entry

    def _finder(self, path: Path, names: list[str]) -> PhotoFinder:
        """Corrections of our own export are for its copies, also where they were saved above its folder."""
        own = self.source.finder_for(path)
        if path.with_name("interface.xml").exists() or not all(name.startswith(_OUR_PHOTOS) for name in names):
            return own

        folders = [folder for pattern in _OUR_FOLDERS for folder in sorted(path.parent.glob(pattern))]
        finders = [self.source.finder(folder) for folder in folders]
        fitting = [finder for finder in finders if all(map(finder.candidates, names))]
        if len(fitting) > 1:
            raise InputError(
                f"{path}: could correct {fitting[0].folder} or {fitting[1].folder}. Move it into the right one."
            )
        return fitting[0] if fitting else own

    def _results(self, task: dict[str, Any]) -> list[dict[str, Any]] | None:
        """Of the annotation that is marked as ground truth, else of the newest. None if there is none."""
        if _is_unopened(task):
            ours = [p["result"] for p in task.get("predictions") or () if p.get("model_version") == OUR_MODEL]
            self.notes += ["the boxes are model-labelled predictions that nobody has corrected"] * len(ours)
            return ours[0] if ours else None
        annotations = task.get("annotations") or task.get("completions") or []
        annotations = [a for a in annotations if not (a.get("was_cancelled") or a.get("skipped"))]
        if len(annotations) > 1:
            self.notes.append("of a photo's several annotations, the ground truth counts, or else the newest")
        ranked = sorted(annotations, key=lambda a: (bool(a.get("ground_truth")), str(a.get("updated_at", ""))))
        return [result for result in ranked[-1]["result"] if "value" in result] if ranked else None

    def _controls(self, path: Path, results: list[dict[str, Any]]) -> set[str | None]:
        """The fields of the labelling form that hold classes."""
        found = {r.get("from_name"): r for r in results if any(labels_in(r | r["value"]))}
        if wanted := self.source.options.tag_column:
            used = {name for name in found if name in wanted.split(",")}
            is_clear = bool(used)
        else:
            regions = {name for name, result in found.items() if str(result.get("type")).endswith("labels")}
            # A choice that has a place in the photo describes a region, and is no class.
            choices = {name for name, r in found.items() if name not in regions and not {"x", "points"} & {*r["value"]}}
            used = regions | choices or {*found}
            is_clear = len(choices) < 2
        if not is_clear:
            raise InputError(
                f"{path}: cannot tell which field holds the tags among {console.some([*map(str, found)], 12)}. "
                "Name it with --tag-column."
            )
        ignored = sorted({str(r.get("from_name")) for r in results if r.get("from_name") not in used})
        self.notes.append(f"fields used: {', '.join(sorted(map(str, used)))}; ignored: {', '.join(ignored) or 'none'}")
        return used

    def _photo_name(self, data: dict[str, Any]) -> str:
        if key := self.source.options.file_column:
            return str(data[key])
        names = [text for text in data.values() if isinstance(text, str) and is_photo(Path(text.partition("?X-")[0]))]
        if len(names) != 1 and "image" not in data:
            raise ValueError(f"its photo could be any of {', '.join(data)}; name the field with --file-column")
        return str(data["image"] if "image" in data else names[0])


def _is_unopened(task: dict[str, Any]) -> bool:
    """Whether it has not been through Label Studio."""
    return "annotations" not in task and "completions" not in task


def labels_in(value: dict[str, Any]) -> tuple[list[str], list[Box]]:
    """The tags, or the boxes as fractions, in the value of one result."""
    names = [name for key, names in value.items() if key.endswith("labels") for name in names]
    if not names:
        choices = value.get("choices", [])
        names = [*([choices] if isinstance(choices, str) else choices), *(p[-1] for p in value.get("taxonomy", []))]
        if "x" in value or "points" in value or not names:
            return names, []
    if "points" in value:
        points = [(x / 100, y / 100) for x, y in value["points"]]
    elif "height" in value or "radiusX" in value:
        x = value["x"]
        y = value["y"]
        pivot = 0.5 * ("radiusX" in value)
        width, height = (2 * value["radiusX"], 2 * value["radiusY"]) if pivot else (value["width"], value["height"])
        # A turn is in pixels, and the values are percentages of two different sides.
        aspect = (value.get("original_width") or 1) / (value.get("original_height") or 1)
        left = (x - pivot * width) * aspect
        top = y - pivot * height
        corners = rectangle(left, top, width * aspect, height, value.get("rotation") or 0, pivot)
        points = [(a / aspect / 100, b / 100) for a, b in corners]
    elif "keypointlabels" in value:
        return [], [Box.mark(name, [(value["x"] / 100, value["y"] / 100)]) for name in names]
    else:
        return names, []
    return [], [Box.around(name, points) for name in names]
