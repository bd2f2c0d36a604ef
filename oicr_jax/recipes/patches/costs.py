"""For `oicr doctor`: the time of the superpixels and of the two maps."""

from collections.abc import Iterator

from oicr_jax.base.parallel import core_count
from oicr_jax.recipes.patches.map_stages import stage_config
from oicr_jax.recipes.patches.outlines import OutlinedGrids
from oicr_jax.training.doctor.costs import Costs, Part
from oicr_jax.training.doctor.trial import Load, timed


def early_costs(costs: Costs) -> Iterator[Part]:
    source = costs.source
    assert isinstance(source, OutlinedGrids)
    image = costs.mean_photo.photo()
    grid = source.load(image, costs.mean_photo.boxes(), costs.mean_frame())
    each, compiling = timed(lambda: source.find_outline(image, grid))
    yield Part("Superpixels", costs.training_photos, each / min(core_count(), 32), compiling)

    for name in ("first_maps", "second_maps"):
        config = stage_config(costs.config, name, costs.training_photos)
        title = name.replace("_", " ").capitalize()
        yield costs.training(title, config, Load(costs.mean_round.size, proposals=1), programs=1)
