"""The bridge's kernels: across replicas for a short chain, and along a long one."""

from functools import partial

from kernels import bridge, walk
from kernels.vector import zeros
from sweep._methods.lifetimes.bridge import bisection as tuning
from sweep._methods.lifetimes.bridge import induction as quiet
from sweep._methods.lifetimes.bridge import ramp_tables as ramps
from sweep._methods.lifetimes.bridge.propagators import build_path, law
from sweep._methods.lifetimes.driver import Engine
from sweep._model.chain import Chain


def _unpulled(chain: Chain, levels: tuning.Levels) -> Engine:
    springs, path = chain.springs, build_path(chain, levels)
    if tuning.is_short(chain):
        rates, _, W = springs.modes
        short = bridge.new_model(path, *law(rates, levels.step, chain.dt, midpoint=False), W)
        return Engine(bridge.advance, short, levels.step, 2**levels.halvings)
    long = walk.Walk(path, not springs.anchored, zeros(springs.M))
    return Engine(walk.advance, long, levels.step, 2**levels.halvings)


def build(chain: Chain) -> Engine:
    levels = tuning.levels(chain, tuning.longest_step(chain))
    if not chain.ramped:
        return _unpulled(chain, levels)
    start = quiet.quiet_time(chain)
    shift, velocity = quiet.mean(chain, start)
    engine = _unpulled(chain._replace(gaps=chain.gaps - [shift, -shift]), levels)
    new_pull = ramps.short_pull if tuning.is_short(chain) else ramps.long_pull
    pull = new_pull(chain, levels, engine.model, start, velocity)
    return engine._replace(advance=partial(engine.advance, pull=pull), start=start)  # type: ignore[call-arg]
