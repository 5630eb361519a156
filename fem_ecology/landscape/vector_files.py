"""Reading the chosen features of a GeoJSON, GeoPackage or Shapefile, in the file's own coordinates."""

import json
import shutil
import tempfile
import warnings
import zipfile
import zlib
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np
import shapely

from fem_ecology.errors import InputError, refuse_unknown, suggestion
from fem_ecology.landscape.local_files import first_bytes, isolated, side_files
from fem_ecology.landscape.projection import show_gdal_the_database
from fem_ecology.text import read_text

MAX_UNPACKED_BYTES = 2 * 1024**3
_SHAPEFILE_SIDES = (".shx", ".dbf", ".prj", ".cpg")
_FORMATS = (".geojson", ".json", ".gpkg", ".shp")
_SIGNATURES = {".gpkg": b"SQLite format 3\0", ".shp": b"\0\0\x27\x0a"}

Layer = str | int | None
Feature = int | Mapping[str, Any] | None


@dataclass(frozen=True)
class Features:
    """The shapes of one layer, their attributes, and the coordinate system that the file declares."""

    shapes: list[Any]
    attributes: list[dict[str, Any]]
    crs: str | None
    is_geojson: bool = False

    def chosen(self, feature: Feature) -> list[Any]:
        """All shapes, the one at an index from 0, or those whose attributes have the given values."""
        if feature is None:
            return self.shapes
        if isinstance(feature, Mapping):
            return [self.shapes[index] for index in self._matching(feature)]
        if isinstance(feature, bool) or not isinstance(feature, int) or not 0 <= feature < len(self.shapes):
            raise InputError(
                f"feature must be a number from 0 to {len(self.shapes) - 1}, or attributes such as "
                f'{{ name = "Skye" }}, not {feature!r}.'
            )
        return [self.shapes[feature]]

    def _matching(self, wanted: Mapping[str, Any]) -> list[int]:
        refuse_unknown(wanted, dict.fromkeys(key for row in self.attributes for key in row), "attribute")
        indices = list(range(len(self.shapes)))
        for key, choice in wanted.items():
            values = {index: _spelling(self.attributes[index].get(key)) for index in indices}
            choices = [_spelling(one) for one in (choice if isinstance(choice, list | tuple) else [choice])]
            for one in choices:
                if one not in values.values():
                    known = sorted(set(values.values()))
                    raise InputError(f"no feature has {key} = '{one}'. {suggestion(one, known)}")
            indices = [index for index in indices if values[index] in choices]
        return indices


def _spelling(value: Any) -> str:
    """Files differ in whether they store a code as 7, 7.0 or "7"."""
    return str(int(value) if isinstance(value, float | np.floating) and value.is_integer() else value)


def companions(path: str | Path) -> list[Path]:
    """The other files that belong to a Shapefile."""
    path = Path(path)
    return list(side_files(path, _SHAPEFILE_SIDES).values()) if path.suffix.lower() == ".shp" else []


def read_features(path: Path, layer: Layer = None) -> Features:
    """One layer of a vector file."""
    start, suffix = first_bytes(path), path.suffix.lower()
    if suffix == ".zip":
        return _read_archive(path, layer)
    if suffix not in _FORMATS:
        raise InputError(
            "shapes must be GeoJSON (.geojson, .json), GeoPackage (.gpkg) or Shapefile (.shp, .zip)."
        )
    if not start.startswith(_SIGNATURES.get(suffix, b"")):
        raise InputError(f"its content is not that of a {suffix} file. Save it again from a GIS.")
    if suffix == ".gpkg":
        return _read_with_gdal({suffix: path}, suffix, layer)
    _choose_layer([path.stem], layer)
    if suffix != ".shp":
        return _read_geojson(path)
    sides = side_files(path, _SHAPEFILE_SIDES)
    if ".shx" not in sides:
        raise InputError(
            f"{path.stem}.shx is missing. Keep a Shapefile's .shp, .shx, .dbf and .prj together."
        )
    return _read_with_gdal({suffix: path, **sides}, suffix, None)


def _choose_layer(names: list[str], layer: Layer) -> int:
    if not names:
        raise InputError("it holds no layer of shapes.")
    if layer is None:
        if len(names) > 1:
            raise InputError(f'it has several layers ({", ".join(names)}). Choose one: layer = "{names[0]}".')
        return 0
    if isinstance(layer, int) and 0 <= layer < len(names):
        return layer
    refuse_unknown([str(layer)], names, "layer")
    return names.index(str(layer))


def _read_with_gdal(files: dict[str, Path], suffix: str, layer: Layer) -> Features:
    show_gdal_the_database()
    import pyogrio

    with isolated(files) as stem, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about rings and heights, which are dealt with later
        path = stem.with_suffix(suffix)
        try:
            names = [name for name, kind in pyogrio.list_layers(path) if kind is not None]
            meta, _, shapes, columns = pyogrio.raw.read(
                path, names[_choose_layer(names, layer)], force_2d=True
            )
        except (RuntimeError, UnicodeError) as error:
            cause = str(error).replace(str(stem), files[suffix].stem)
            raise InputError(f"it is damaged ({cause}). Save it again from a GIS.") from None
    rows = [dict(zip(meta["fields"], row, strict=True)) for _, *row in zip(shapes, *columns, strict=True)]
    return Features(list(shapely.from_wkb(shapes, on_invalid="fix")), rows, meta["crs"])


def _read_archive(path: Path, layer: Layer) -> Features:
    try:
        with zipfile.ZipFile(path) as archive, tempfile.TemporaryDirectory() as folder:
            members = {
                PurePosixPath(member.filename.replace("\\", "/")): member
                for member in archive.infolist()
                if not member.is_dir() and "__MACOSX" not in member.filename
            }
            maps = sorted(name for name in members if name.suffix.lower() in _FORMATS)
            # Beside another map, a .json file is most likely its metadata.
            maps = [name for name in maps if name.suffix.lower() != ".json"] or maps
            if len(maps) == 1:
                main = maps[0]
            else:
                stems = [name.stem for name in maps]
                names = stems if len(set(stems)) == len(stems) else [str(name) for name in maps]
                main, layer = maps[_choose_layer(names, layer)], None
            needed = {
                name: member
                for name, member in members.items()
                if name.with_suffix("") == main.with_suffix("")
                and name.suffix.lower() in (main.suffix.lower(), *_SHAPEFILE_SIDES)
            }
            # zipfile never yields more than the size that a member declares.
            if sum(member.file_size for member in needed.values()) > MAX_UNPACKED_BYTES:
                raise InputError(
                    f"it unpacks to more than the limit of {MAX_UNPACKED_BYTES / 1024**3:g} GB. "
                    "Unpack it yourself, and give the path of the file inside."
                )
            for name, member in needed.items():
                with archive.open(member) as packed, Path(folder, name.name).open("wb") as unpacked:
                    shutil.copyfileobj(packed, unpacked)
            return read_features(Path(folder, main.name), layer)
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError) as error:
        raise InputError(f"the archive cannot be unpacked ({error}). Download or zip it again.") from None


def _read_geojson(path: Path) -> Features:
    """Read without GDAL, which would follow a link in `crs` and refuses UTF-16."""
    try:
        document = json.loads(read_text(path))
    except (json.JSONDecodeError, RecursionError) as error:
        raise InputError(f"it is not valid JSON: {error}.") from None
    try:
        features = document["features"] if document["type"] == "FeatureCollection" else [document]
        shapes = [_shape(one["geometry"] if one["type"] == "Feature" else one) for one in features]
        attributes = [dict(one.get("properties") or {}) for one in features]
        for one, row in zip(features, attributes, strict=True):
            if "id" in one:
                row.setdefault("id", one["id"])
        declared = document.get("crs") or {}
        properties = declared.get("properties", {})
        code = f"EPSG:{properties['code']}" if "code" in properties else None
        crs = str(properties.get("name") or code or "a link, which is not followed") if declared else None
    except (
        LookupError,
        TypeError,
        AttributeError,
        ValueError,
        RecursionError,
        shapely.errors.ShapelyError,
    ) as error:
        cause = f"{error} is missing" if isinstance(error, KeyError) else str(error).strip()
        raise InputError(f"it is not valid GeoJSON ({cause}). Save it again from a GIS.") from None
    return Features(shapes, attributes, crs, is_geojson=True)


def _shape(geometry: Any) -> Any:
    if geometry is None:
        return None
    with np.errstate(invalid="ignore"):
        return shapely.force_2d(shapely.geometry.shape(geometry))
