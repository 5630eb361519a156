"""Patterns that movement makes out of a state that is stable when well mixed."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize_scalar

from fem_ecology.models.kinetics import Kinetics


@dataclass(frozen=True)
class Turing:
    """How waves grow on a stable equilibrium.

    Attributes:
        state: The equilibrium.
        unstable: Whether some wave grows.
        growth_rate: That of the fastest wave; None if waves only decay faster as they shorten.
        wave_number: Its wave number; None also if ever shorter waves grow ever faster.
        wavelength: 2π over that.
        travelling: Whether it oscillates as it grows.
        critical_ratio: For two diffusing species, the second's diffusivity over the first's at the onset.
    """

    state: dict[str, float]
    unstable: bool
    growth_rate: float | None
    wave_number: float | None
    wavelength: float | None
    travelling: bool
    critical_ratio: float | None


class Dispersion:
    """The growth rate of a wave exp(ikx) on a uniform state."""

    def __init__(self, kinetics: Kinetics, state: np.ndarray, *free: float) -> None:
        self.jacobian, self.mobility, self.drift = (
            np.nan_to_num(matrix(state, *free), posinf=1e100, neginf=-1e100)
            for matrix in (kinetics.jacobian, kinetics.mobility, kinetics.drift)
        )

    def __call__(self, wave_numbers: np.ndarray | float) -> np.ndarray:
        """The eigenvalue of greatest real part at each wave number."""
        k = np.asarray(wave_numbers)[..., None, None]
        matrices = self.jacobian - k**2 * self.mobility
        values = np.linalg.eigvals(matrices - 1j * k * self.drift if self.drift.any() else matrices)
        return np.take_along_axis(values, values.real.argmax(axis=-1)[..., None], -1)[..., 0]

    def wave_numbers(self) -> np.ndarray:
        """Wave numbers that span every balance of reaction and movement; none if nothing moves."""
        rates = np.abs([*np.linalg.eigvals(self.jacobian), *self.jacobian.diagonal()])
        rates = rates[rates > 0]
        spreads, speeds = np.abs(self.mobility.diagonal()), np.abs(self.drift.diagonal())
        natural = [*np.sqrt(np.outer(rates, 1 / spreads[spreads > 0])).flat]
        natural = natural or [*np.outer(rates, 1 / speeds[speeds > 0]).flat]
        if not natural:
            return np.empty(0)
        lowest, highest = np.log10(min(natural)) - 2, np.log10(max(natural)) + 2
        return np.logspace(lowest, highest, int(20 * (highest - lowest)))

    def fastest(self) -> tuple[float, complex] | None:
        """The wave number at the highest peak of growth, and its eigenvalue. It may be infinite."""
        ks = self.wave_numbers()
        if not len(ks):
            return None
        growth = self(ks).real
        rising = np.diff(growth) > 1e-12 * np.abs(growth[1:])
        peaks = [(np.inf, complex(self(ks[-1])))] if rising[-1] and growth[-1] > 0 else []
        for index in np.flatnonzero(rising[:-1] & ~rising[1:]):
            best = minimize_scalar(
                lambda k: -self(k).real, bounds=ks[[index, index + 2]], options={"xatol": 1e-9 * ks[index]}
            )
            peaks.append((float(best.x), complex(self(best.x))))
        return max(peaks, key=lambda peak: peak[1].real, default=None)

    def critical_ratio(self) -> float | None:
        """The classical condition, for an activator and an inhibitor that only diffuse."""
        if len(self.jacobian) != 2 or self.drift.any() or self.mobility[0, 1] or self.mobility[1, 0]:
            return None
        (a, b), (c, d) = self.jacobian
        if a * d >= -1e-9 * abs(b * c):  # rounding gives either sign to an entry that should be zero
            return None
        roots = np.sqrt(a * d - b * c) + np.sqrt(-b * c)
        return float((roots / a) ** 2 if a > 0 else (d / roots) ** 2)


def turing_of(kinetics: Kinetics, state: dict[str, float]) -> Turing:
    """The analysis of one stable equilibrium."""
    dispersion = Dispersion(kinetics, np.array([*state.values()]))
    if (fastest := dispersion.fastest()) is None:
        return Turing(state, False, None, None, None, False, dispersion.critical_ratio())
    k, value = fastest
    finite = bool(np.isfinite(k))
    return Turing(
        state=state,
        unstable=value.real > 0,
        growth_rate=value.real,
        wave_number=k if finite else None,
        wavelength=2 * np.pi / k if finite else None,
        travelling=abs(value.imag) > 1e-9 * abs(value),
        critical_ratio=dispersion.critical_ratio(),
    )
