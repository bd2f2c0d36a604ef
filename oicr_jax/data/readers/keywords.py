"""A photo library: keywords in XMP, in the photo or in a sidecar, or else in IPTC."""

from collections.abc import Iterator
from pathlib import Path
from xml.etree.ElementTree import Element

from PIL import IptcImagePlugin

from oicr_jax.base import console, limits
from oicr_jax.base.errors import InputError, reading
from oicr_jax.base.text import decode_text, fold, tidy
from oicr_jax.data import photos
from oicr_jax.data.readers import keyword_groups, vocabulary
from oicr_jax.data.readers.folders import ClassFolders
from oicr_jax.data.readers.keyword_groups import Keyword
from oicr_jax.data.readers.listing import Entry, Listing
from oicr_jax.data.readers.source import Source, parse_xml

_SAMPLE = 50
_IPTC_KEYWORDS = (2, 25)


class Keywords(Listing):
    format = "keywords in XMP or IPTC"
    unlisted = "has no keywords"

    def __init__(self, source: Source, paths: list[Path]) -> None:
        super().__init__(source, paths)
        self._grouped: set[Keyword] = set()  # of all the photos that have been read

    @staticmethod
    def recognises(source: Source) -> list[Path]:
        """Photos from the web often carry keywords, so folders of classes yield only if most photos do."""
        if source.is_file or source.options.tag_column == "folders":
            return []
        reader = Keywords(source, source.photos)
        if source.options.tag_column or not ClassFolders.recognises(source):
            return source.photos if any(map(reader.has_keywords, source.photos)) else []
        sample = source.photos[:: max(len(source.photos) // _SAMPLE, 1)]
        return source.photos if 2 * sum(map(reader.has_keywords, sample)) > len(sample) else []

    def entries(self) -> Iterator[Entry]:
        if ClassFolders.recognises(self.source):
            self.notes.append("folders are not classes here; if they should be, pass --tag-column folders")

        entries = []
        for photo, split in self.source.splits_by_folder(self.paths).items():
            try:
                if keywords := self._keywords(photo):
                    entries.append(Entry(str(photo), photo, split, keywords))
            except InputError as error:
                if "--encoding" in str(error):
                    raise
                self.skipped[str(photo)] = str(error).removeprefix(f"{photo}: ")
        yield from self._with_classes_only(entries)

    def _with_classes_only(self, entries: list[Entry]) -> Iterator[Entry]:
        """A photo with no keyword left is not a negative."""
        options = self.source.options
        used = {keyword for entry in entries for keyword in entry.tags}
        dropped = self._parents_among(used)

        keywords = {(keyword,) for keyword in used} | self._grouped
        keywords = {keyword for keyword in keywords if fold(keyword[-1]) not in dropped}
        group = "" if options.tag_column == "keywords" else options.tag_column
        dropped |= keyword_groups.non_classes(keywords, options, self.notes, group, self.source.path)
        if not group:
            dropped |= self._attributes([{*map(fold, entry.tags)} - dropped for entry in entries])

        for entry in entries:
            entry.tags = [keyword for keyword in entry.tags if fold(keyword) not in dropped]
            if all(vocabulary.is_tool_flag(keyword) and not options.keeps(keyword) for keyword in entry.tags):
                self.skipped[str(entry.photo)] = "has no keyword that is a class"
            else:
                yield entry

    def _parents_among(self, used: set[str]) -> set[str]:
        """Folded. Libraries write "Animals" beside "deer" for Animals|deer."""
        groups = {fold(step) for keyword in self._grouped for step in keyword[:-1] if step != keyword[-1]}
        parents = sorted(name for name in used if fold(name) in groups and not self.source.options.keeps(name))
        if parents:
            names = console.some(parents)
            self.notes.append(f"parents of other keywords are no classes, unless --keep-classes names them: {names}")
        return {*map(fold, parents)}

    def _attributes(self, photos_keywords: list[set[str]]) -> set[str]:
        """Counts, sexes and ages that are in no group, if they stand beside other keywords wherever they occur."""
        found = {name for names in photos_keywords for name in names if vocabulary.is_attribute(name)}
        alone = {name for names in photos_keywords if names <= found for name in names}
        attributes = {name for name in found - alone if not self.source.options.keeps(name)}
        if attributes:
            names = console.some(sorted(attributes), 10)
            self.notes.append(f"counts, sexes and ages are no classes, unless --keep-classes names them: {names}")
        return attributes

    def has_keywords(self, photo: Path) -> bool:
        try:
            return bool(self._keywords(photo))
        except InputError as error:
            return "--encoding" in str(error)

    def _keywords(self, photo: Path) -> list[str]:
        """A sidecar is what the library edits, so it overrules the photo."""
        for name in (f"{photo.name}.xmp", f"{photo.name}.XMP", f"{photo.stem}.xmp", f"{photo.stem}.XMP"):
            if (sidecar := photo.with_name(name)).is_file():
                with reading(sidecar, "XMP", "Write it again from the photo library."):
                    if found := self._in_xmp(self.source.text(sidecar, limits.ANNOTATION_BYTES)):
                        return found
        with photos.header_of(photo) as image:
            if image.format == "PNG" and "xmp" not in image.info:
                image.load()  # the packet may follow the pixels
            if (packet := image.info.get("xmp")) and (
                found := self._in_xmp(decode_text(_as_bytes(packet).rstrip(b"\0")))
            ):
                return found
            iptc = (IptcImagePlugin.getiptcinfo(image) or {}).get(_IPTC_KEYWORDS) or []
            content = b"\n".join(iptc if isinstance(iptc, list) else [iptc]).replace(b"\0", b"")
            return [*filter(tidy, self.source.decode(photo, content).split("\n"))]

    def _in_xmp(self, text: str) -> list[str]:
        keywords, paths = _keywords_and_paths(text)
        self._grouped |= {tuple(map(tidy, path)) for path in paths if path[1:]}
        return keywords


def _as_bytes(packet: str | bytes) -> bytes:
    return packet.encode() if isinstance(packet, str) else packet


def _keywords_and_paths(text: str) -> tuple[list[str], list[list[str]]]:
    """dc:subject, else the last step of Lightroom's or digiKam's paths, without the programs' own tags."""
    if len(text) > limits.ANNOTATION_BYTES:
        raise ValueError(f"its XMP is over the limit of {limits.ANNOTATION_BYTES >> 20} MiB")
    root = parse_xml(text.partition("<?xpacket end")[0])
    paths = [item.split("|") for item in _items(root, "hierarchicalSubject")]
    paths += [item.split("/") for item in _items(root, "TagsList")]
    internal = [path for path in paths if path[0] in ("darktable", "_Digikam_Internal_Tags_")]
    own = [path for path in paths if path not in internal]
    unwanted = {step for path in internal for step in path} - {path[-1] for path in own}

    subjects = [item.split("|") for item in _items(root, "subject") if not item.startswith("darktable|")]
    keywords = [path[-1] for path in subjects or own if path[-1] and path[-1] not in unwanted]
    return keywords, own + subjects


def _items(root: Element, name: str) -> list[str]:
    return [text for field in root.iter(name) for item in field.iter() if (text := tidy(item.text or ""))]
