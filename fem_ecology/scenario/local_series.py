"""The course of a changing raster at a few places."""

from functools import lru_cache

import numpy as np

from fem_ecology.errors import InputError
from fem_ecology.landscape.landscape import Landscape
from fem_ecology.landscape.projection import Projection
from fem_ecology.models.sources import Raster, Series


def local_series(raster: Raster, landscape: Landscape | None, corners: np.ndarray) -> list[Series]:
    """Its mean over each of some cells in which it changes, those that change most first."""
    try:
        cells = np.asarray(corners, float)
        projection, stamp = landscape.projection if landscape else None, raster.path.stat().st_mtime_ns
        return _read(raster, stamp, projection, cells.tobytes(), cells.shape)
    except (OSError, InputError):  # a run's frames can be measured without its maps
        return []


@lru_cache(maxsize=16)  # every run of a study asks again
def _read(
    raster: Raster, stamp: int, projection: Projection | None, cells: bytes, shape: tuple[int, ...]
) -> list[Series]:
    from fem_ecology.landscape.rasters import cell_means, raster_times

    if (times := raster_times(raster)) is None:
        return []
    means = cell_means(raster, projection, np.frombuffer(cells).reshape(shape))[1].T
    changing = [one for one in means if np.ptp(one) > 1e-9 * np.abs(one).max()]
    return [Series(tuple(times), tuple(one)) for one in sorted(changing, key=np.std, reverse=True)]
