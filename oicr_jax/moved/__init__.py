"""Keeps programs working that import from where a release had a module. Nothing in the package imports from there."""

import importlib
import importlib.abc
import importlib.util
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

# A module that is gone, and the modules that have its names now. All are within oicr_jax.
MOVED = {
    "config.patch_checks": ("recipes.patches.checks",),
    "features.pooled": ("recipes.oicr.pooled",),
    "features.superpixels": ("recipes.patches.superpixels", "recipes.patches.outlines"),
    "inference.detector": ("api",),
    "inference.ensemble": ("moved.adapters",),
    "inference.exported": ("checkpoints.exported", "export.folder"),
    "inference.model_card": ("export.model_card",),
    "inference.scoring": ("moved.adapters", "inference.predictor", "data.shapes"),
    "inference.suppression": ("moved.adapters",),
    "method.box_objective": ("recipes.patches.objective",),
    "method.edges": ("recipes.patches.edges",),
    "method.maps": ("recipes.patches.maps",),
    "models.heads": ("models.hidden", "recipes.oicr.heads"),
    "models.network": ("moved.adapters", "recipes.oicr.network"),
    "models.patch_networks": ("recipes.patches.networks",),
    "ops.superpixels": ("recipes.patches.candidates",),
    "training.maps": ("recipes.patches.map_stages", "recipes.patches.checks"),
    "training.pretrained": ("moved.adapters", "recipes"),
    "training.run": ("recipes.run",),
    "training.seeds": ("recipes.patches.seeds",),
    "training.teachers": ("recipes.teachers",),
}


class MovedModules(importlib.abc.MetaPathFinder, importlib.abc.Loader):
    """Python asks it last, so a fork's own file of such a name wins."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        package, _, inside = name.partition(".")
        if package != "oicr_jax" or inside not in MOVED:
            return None
        return importlib.util.spec_from_loader(name, self)

    def exec_module(self, module: ModuleType) -> None:
        for home in MOVED[module.__name__.removeprefix("oicr_jax.")]:
            for name, value in vars(importlib.import_module(f"oicr_jax.{home}")).items():
                if not name.startswith("__"):
                    vars(module).setdefault(name, value)
