"""The dominant wavelength of a field."""

from typing import NamedTuple

import numpy as np

from fem_ecology.analysis.measures.surface import Surface

MOST_BINS = 2**20
_SHARP = 0.3  # of the power
_NARROW = 1.5  # waves across the land
_ALONG = 0.9  # of the peak's power


class Wave(NamedTuple):
    """A wavelength, and why it may mislead."""

    length: float
    notes: tuple[str, ...]


def dominant_wave(surface: Surface, field: np.ndarray, *, if_sharp: bool = False) -> Wave | None:
    """The peak of the power spectrum, summed over directions; None if it is as long as half the landscape.

    `if_sharp`, it must be that of many like waves, and not of a few blobs or gaps.
    """
    from scipy import fft

    mean = sum(piece.weights @ piece.of(field) for piece in surface.pieces()) / surface.area
    spacing = max(surface.cell_size, float(surface.extent.prod() / MOST_BINS) ** (1 / surface.dimension))
    shape = np.maximum(np.rint(surface.extent / spacing).astype(int), 1)
    # Each node adds its share of the Fourier integral to a bin, so bins without a node need no filling.
    spectrum = np.zeros(shape)
    for piece in surface.pieces():
        if "bins" not in piece.kept:
            bins = np.minimum(
                ((piece.points - surface.lower) * (shape / surface.extent)).astype(int), shape - 1
            )
            piece.kept["bins"] = np.ravel_multi_index(tuple(bins.T), shape)
        np.add.at(spectrum.reshape(-1), piece.kept["bins"], piece.weights * (piece.of(field) - mean))

    frequencies = []
    for axis, (count, extent) in enumerate(zip(shape, surface.extent, strict=True)):
        if axis in surface.periodic:
            spectrum = fft.fft(spectrum, axis=axis, norm="ortho")
            frequencies.append(fft.fftfreq(count, extent / count))
        else:  # cosines are the waves that fit between two walls
            spectrum = fft.dct(spectrum, axis=axis, norm="ortho")
            frequencies.append(np.arange(count) / (2 * extent))
    frequency = np.sqrt(sum(along**2 for along in np.ix_(*frequencies))).ravel()
    power = np.abs(spectrum.ravel()) ** 2

    shells = np.rint(frequency * 2 * surface.extent.max()).astype(int)
    shell_power = np.bincount(shells, power)
    peak = int(np.argmax(np.convolve(np.pad(shell_power, 1), [1, 2, 1], "valid")))
    if peak <= 3 or not power.any():
        return None
    near = np.abs(shells - peak) <= max(2, peak // 10)
    if if_sharp and (peak <= 8 or power[near].sum() < _SHARP * power.sum()):
        return None
    length = float(power[near].sum() / (power[near] @ frequency[near]))
    return Wave(length, _of_narrow_land(surface, length, (power * near).reshape(shape)))


def _of_narrow_land(surface: Surface, length: float, peak: np.ndarray) -> tuple[str, ...]:
    """Banks smear the peak across the land, unless the waves run along a straight strip on an axis."""
    across, width = int(np.argmin(surface.extent)), surface.area / np.linalg.norm(surface.extent)
    if surface.dimension == 1 or across in surface.periodic or width > _NARROW * length:
        return ()
    if peak.take(0, across).sum() > _ALONG * peak.sum():
        return ()
    return (
        "The landscape is narrow for so long a wavelength, which blurs it. Check it against the spacing of "
        "the crests.",
    )
