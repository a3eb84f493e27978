"""Looking closer than the snapshots: every generation of a window, and the fate of rare types."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from evodiv.errors import InputError
from evodiv.evolution.models.evolving import Evolving
from evodiv.evolution.population import Population
from evodiv.evolution.worlds import world_of
from evodiv.inputs.community import trait_names
from evodiv.inputs.functions import UserFunction
from evodiv.model import Floats, Integers

if TYPE_CHECKING:
    from evodiv import Run


@dataclass(frozen=True)
class Community:
    """The phenotypes of one generation, in order of id."""

    generation: int
    ids: Integers
    traits: Floats
    """A row for each phenotype."""
    densities: Floats
    ancestors: Integers
    """The id of each one's ancestor in the snapshot that the replay set out from."""


def replay(
    run: "Run",
    generations: int,
    *,
    start: int | None = None,
    evolve: bool = True,
    run_user_code: bool = False,
) -> Iterator[Community]:
    """Yield `generations` consecutive generations from `start` (default: the run's last).

    They are simulated afresh from the latest snapshot at or before `start`, with random numbers of
    their own: the same process as the run, and the same each time, but not the run's very numbers.
    With `evolve=False` there is no mutation or merging. Extinction ends the sequence early.
    In the cluster model the traits stand still in either case.
    """
    world, start = world_before(run, start, evolve, run_user_code)
    return _communities(world, range(start, start + generations))


def replay_blocks(
    run: "Run", generations: int, block: int, start: int | None, evolve: bool, run_user_code: bool
) -> Iterator[tuple[Floats, Floats]]:
    """The numbers of `replay`, a block of generations at a time, as `tracing.traced` gives them."""
    from evodiv.evolution.tracing import traced

    world, start = world_before(run, start, evolve, run_user_code)
    for first in range(start, start + generations, block):
        if not _reach(world, first):
            return
        yield traced(world, min(block, start + generations - first))


def _reach(world: Population, generation: int) -> bool:
    """Whether anything is alive then. Short strides let Ctrl-C through."""
    while world.generation < generation and world.outcome is None:
        world.run_until(min(generation, world.generation + 1000))
    return world.outcome is None


def world_before(
    run: "Run", start: int | None, evolve: bool, run_user_code: bool
) -> tuple[Any, int]:
    """The run as it was at its latest snapshot up to `start`, and `start` itself."""
    params = replayable(run.parameters, run_user_code)
    moments = np.asarray(run.moments)
    start = int(moments[-1] if start is None and len(moments) else start or 0)
    if not len(moments) or not moments[0] <= start <= moments[-1]:
        span = f"{moments[0]:,} to {moments[-1]:,}" if len(moments) else "none yet"
        raise InputError(f"start = {start:,} is not among the run's generations ({span}).")
    origin = int(moments[moments <= start][-1])
    snapshot = run.snapshot(origin)
    if snapshot.empty:
        raise InputError(f"The community is extinct at generation {origin:,}. Start earlier.")
    changes: dict[str, Any] = {"ancestry": False}
    if "resources" in run.table_names:
        changes["initial_resources"] = tuple(run.resources.loc[origin])
    world = world_of(params.model_copy(update=changes))
    world.set_generation(origin)
    if not evolve:
        world.rules = replace(world.rules, mutation_rate=0.0, merge_distance=0.0)
    world.rng = np.random.default_rng([params.seed or 0, 2, origin])
    traits = snapshot[trait_names(params.dimensions)].to_numpy()
    world.populate(traits, snapshot["density"].to_numpy(), snapshot["id"].to_numpy())
    world.phenotypes.ancestors[:] = world.phenotypes.ids
    return world, start


def _communities(world: Population, generations: range) -> Iterator[Community]:
    for generation in generations:
        if not _reach(world, generation):
            return
        now = world.phenotypes
        order = np.argsort(now.ids[: world.count])
        traits = np.ascontiguousarray(now.traits[:, order].T)
        yield Community(
            generation, now.ids[order], traits, now.density[order], now.ancestors[order]
        )


def replayable(params: Any, run_user_code: bool) -> Any:
    """The parameters, if they are evolutionary and any code that they name may be run."""
    if not isinstance(params, Evolving):
        raise InputError(f"This needs an evolutionary model, and {params.model!r} is not one.")
    keys = [key for key, value in params if isinstance(value, UserFunction)]
    if keys and not run_user_code:
        raise InputError(
            f"This would run the code in {keys[0]} = '{getattr(params, keys[0])}'. If you trust "
            "it, allow that with --run-user-code (run_user_code=True in Python)."
        )
    return params
