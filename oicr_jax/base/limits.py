"""Limits on what is read, set well above real use. docs/reference/reliability.md lists them."""

PHOTO_PIXELS = 250_000_000
PHOTO_BYTES = 1 << 30
UNPACKED_PHOTO_BYTES = 4 << 30  # all the bands of a TIFF
ANNOTATION_BYTES = 16 << 20  # one photo's XML, XMP or YOLO file, or a checkpoint's description
YAML_BYTES = 1 << 20  # a dataset's description
TABLE_BYTES = 256 << 20  # a table of tags, an image list or CVAT's XML, unpacked
JSON_BYTES = 2 << 30
ARRAY_FILE_BYTES = 8 << 30  # weights, proposals or a checkpoint, unpacked
CLASSES = 5_000
CLASS_NAME_CHARACTERS = 200  # typed in `oicr review`
EDIT_BYTES = 8 << 20  # one request from the page of `oicr review`
PROPOSALS_PER_IMAGE = 100_000
NESTING = 64  # of XML elements
