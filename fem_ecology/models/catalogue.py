"""The five models of the three papers. They use nothing that a user's model cannot."""

from fem_ecology.models.expression import Expr
from fem_ecology.models.model import Model, model
from fem_ecology.models.species import Species

type Equations = dict[Expr, Species]
type Value = Expr | float

# fmt: off


@model
def mutualism(
    u1: Expr, u2: Expr, v: Expr, *,
    alpha: Value = 0.75, e: Value = 1, mu1: Value = 3, mu2: Value = 3, gamma: Value = 0.5,
    omega1: Value = 0.25, omega2: Value = 0.25, delta: Value = 0.71, eps1: Value = 2, eps2: Value = 2,
) -> Equations:
    """Two obligate mutualists and an exploiter (Morozov, Ruan and Li, 2008)."""
    exploited = u1 * v / (1 + gamma * u1)
    helped = mu1 * u1 * u2 / (1 + omega1 * u2)
    return {
        u1: Species(diffusion=1, reaction=-alpha * u1 - e * u1**2 + helped - exploited),
        u2: Species(diffusion=eps1, reaction=-u2 - u2**2 + mu2 * u1 * u2 / (1 + omega2 * u1)),
        v: Species(diffusion=eps2, reaction=exploited - delta * v),
    }


@model
def two_prey(
    u1: Expr, u2: Expr, v: Expr, *,
    r: Value = 2, chi12: Value = 2, chi21: Value = 10, gamma: Value = 2, g: Value = 1.1,
    delta: Value = 0.094, eps1: Value = 1, eps2: Value = 2,
) -> Equations:
    """An edible prey, an inedible one, and a predator (Morozov, Ruan and Li, 2008)."""
    eaten = u1 * v / (1 + gamma * u1)
    return {
        u1: Species(diffusion=1, reaction=u1 * (1 - u1 - chi12 * u2) - eaten),
        u2: Species(diffusion=eps1, reaction=r * u2 * (1 - u2 - chi21 * u1)),
        v: Species(diffusion=eps2, reaction=g * eaten - delta * v),
    }


@model
def two_predators(
    u: Expr, v: Expr, w: Expr, *,
    beta: Value = 0.08, sigma: Value = 0.5, gamma1: Value = 1, gamma2: Value = 0.8,
    delta1: Value = 0.07, closure1: Value = 0.23, delta2: Value = 0.434, closure2: Value = 0.1,
    eps2: Value = 2, eps3: Value = 2,
) -> Equations:
    """Outbreaks of one prey under two predators (Morozov, Ruan and Li, 2008)."""
    eaten_by_v = u * v / (1 + gamma1 * u)
    eaten_by_w = u * w / (1 + gamma2 * u)
    return {
        u: Species(diffusion=1, reaction=u - beta * u**2 - eaten_by_v - eaten_by_w),
        v: Species(diffusion=eps2, reaction=eaten_by_v - delta1 * v - closure1 * v**2),
        w: Species(diffusion=eps3, reaction=sigma * eaten_by_w - delta2 * w - closure2 * w**2),
    }


@model
def plankton(
    N: Expr, P: Expr, *,
    b: Value = 0.2, d: Value = 0.1, s: Value = 0.01, e: Value = 0.4, D1: Value = 1, D2: Value = 0.01,
) -> Equations:
    """Phytoplankton with a refuge, and zooplankton (Zhang and Zhao, 2013)."""
    grazed = N * P / (b + N)
    return {
        N: Species(diffusion=D1, reaction=N * (1 - N) - grazed),
        P: Species(diffusion=D2, reaction=e * grazed + s * P * (1 - N) - d * P),
    }


@model
def ecotone(
    N1: Expr, N2: Expr, S: Expr, *,
    rho1: Value = 1, rho2: Value = 0.5, alpha11: Value = 1, alpha12: Value = 0.75, alpha21: Value = 0.8,
    alpha22: Value = 0.5, mu: Value = 10, beta0: Value = 0.5, beta1: Value = 1, k: Value = 0.5,
    eps: Value = 0.5, g: Value = 3, D1: Value = 0.1, D2: Value = 0.1, DS: Value = 0.1,
) -> Equations:
    """Salt-sensitive and salt-tolerant vegetation, and salinity (Jiang, Gao and DeAngelis)."""
    return {
        N1: Species(diffusion=D1, reaction=N1 * (rho1 * mu / (mu + S) - alpha11 * N1 - alpha12 * N2)),
        N2: Species(diffusion=D2, reaction=N2 * (rho2 - alpha21 * N1 - alpha22 * N2)),
        S: Species(diffusion=DS, reaction=beta0 * g + beta1 * g * N2 / (k + N2) - eps * S),
    }


# fmt: on

CATALOGUE: dict[str, Model] = {
    one.name: one for one in (mutualism, two_prey, two_predators, plankton, ecotone)
}
