"""The words that OWL-ViT is asked for beside the classes' own."""

# A box that answers to any of these is likely to hold one whole object, whatever its class is called.
# Words for parts, such as "wheel" or "face", do not belong here: the part would outscore the whole.
EVERYDAY_THINGS = (
    *("object", "animal", "mammal", "bird", "fish", "insect", "reptile", "pet", "livestock", "person", "shell"),
    *("plant", "flower", "tree", "mushroom", "leaf", "seed", "fruit", "vegetable", "food", "drink", "stone", "cell"),
    *("bottle", "cup", "dish", "utensil", "container", "box", "bag", "package", "clothing", "hat", "shoe"),
    *("vehicle", "car", "truck", "bike", "train", "boat", "aircraft", "building", "sign", "pole"),
    *("furniture", "seat", "table", "lamp", "device", "screen", "appliance", "machine", "tool", "instrument"),
    *("weapon", "toy", "ball", "book", "card", "coin", "figurine"),
)
