"""Set up the bridge's kernel: across replicas for a short chain, and along a long one."""

from dataclasses import replace
from functools import partial

from kernels import bridge, walk
from kernels.vector import zeros
from sweep._methods.interface.task import Engine
from sweep._methods.lifetimes.bridge import bisection, induction, ramp_tables
from sweep._methods.lifetimes.bridge.propagators import build_path, law
from sweep._model.chain import Chain


def _unpulled(chain: Chain, levels: bisection.Levels) -> Engine:
    springs, path = chain.springs, build_path(chain, levels)
    if bisection.is_short(chain):
        rates, _, W = springs.modes
        short = bridge.new_model(path, *law(rates, levels.step, chain.dt, midpoint=False), W)
        return Engine(bridge.advance, short, levels.step, 2**levels.halvings)
    long = walk.Walk(path, not springs.anchored, zeros(springs.M))
    return Engine(walk.advance, long, levels.step, 2**levels.halvings)


def build(chain: Chain) -> Engine:
    """The engine of a chain. Under a ramp it starts from the end of the induction time."""
    levels = bisection.levels(chain, bisection.longest_step(chain))
    if not chain.kind.ramped:
        return _unpulled(chain, levels)
    start = induction.induction_time(chain)
    shift, velocity = induction.mean_motion(chain, start)
    engine = _unpulled(replace(chain, gaps=chain.gaps - [shift, -shift]), levels)
    new_pull = ramp_tables.short_pull if bisection.is_short(chain) else ramp_tables.long_pull
    pull = new_pull(chain, levels, engine.model, start, velocity)
    return engine._replace(advance=partial(engine.advance, pull=pull), start=start)  # type: ignore[call-arg]
