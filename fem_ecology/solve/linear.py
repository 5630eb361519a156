"""The linear solver that suits a landscape. PETSc options given by the user override it."""

from typing import Any

from fem_ecology.fem.space import Space
from fem_ecology.parallel import PETSc
from fem_ecology.solve import options


def configure(ksp: Any, space: Space) -> None:
    """A direct solver on a transect. On a map, GMRES with algebraic multigrid, which scales in parallel."""
    pc = ksp.getPC()
    if space.dimension == 1:
        ksp.setType("preonly")
        if not PETSc.Options().hasName("pc_type"):
            pc.setType("lu" if space.comm.size == 1 else "redundant")
        elif not PETSc.Options().hasName("ksp_type"):
            ksp.setType("gmres")
    else:
        ksp.setType("gmres")
        multigrid = "hypre" if PETSc.Sys.hasExternalPackage("hypre") else "gamg"
        if any(name.startswith("pc_") for name in options.given()):
            pc.setType(multigrid)  # within a composite, the user's options would need a prefix
        else:
            # Multigrid treats each species alone. Incomplete LU then mends fast reactions between them.
            pc.setType("composite")
            pc.setCompositeType(PETSc.PC.CompositeType.MULTIPLICATIVE)
            pc.addCompositePCType(multigrid)
            pc.addCompositePCType("asm")
    # Tight, because what is left over changes the total, and depends on the number of ranks.
    ksp.setTolerances(rtol=1e-10, max_it=200)
