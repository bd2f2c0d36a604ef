"""Writes a checkpoint's arrays with Orbax."""

import contextlib
import logging
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import jax
import numpy as np
import orbax.checkpoint as ocp


def write_arrays(folder: Path, arrays: Mapping[str, Any]) -> None:
    """For this host alone: every host holds all the weights. When it returns or raises, no write is under way."""
    registry = ocp.type_handlers.create_type_handler_registry(
        (np.ndarray, _OneAtATime()),
        (jax.Array, ocp.type_handlers.ArrayHandler()),  # unused, but Orbax warns without it
    )
    me = jax.process_index()
    alone = ocp.options.MultiprocessingOptions(primary_host=me, active_processes={me})
    handler = ocp.PyTreeCheckpointHandler(
        use_ocdbt=False, use_compression=False, multiprocessing_options=alone, type_handler_registry=registry
    )
    with _quietly(), contextlib.closing(ocp.Checkpointer(handler, multiprocessing_options=alone)) as checkpointer:
        checkpointer.save(folder, {name: np.asarray(array) for name, array in arrays.items()})


@contextlib.contextmanager
def _quietly() -> Iterator[None]:
    """Orbax logs the traceback of a failure that it also raises, and warns of formats that we do not use."""

    def is_not_orbax(record: logging.LogRecord) -> bool:
        return "orbax" not in record.pathname

    logging.getLogger("absl").addFilter(is_not_orbax)
    try:
        yield
    finally:
        logging.getLogger("absl").removeFilter(is_not_orbax)


class _OneAtATime(ocp.type_handlers.NumpyHandler):
    """Orbax starts every array's write at once, and abandons the rest when one fails, as on a full disk. Those would
    print tracebacks, and bring back the folder that the caller has removed."""

    async def serialize(self, values: Sequence[Any], infos: Sequence[Any], args: Any = None) -> list[Any]:
        for value, info in zip(values, infos, strict=True):
            for write in await super().serialize([value], [info]):
                write.result()
        return []
