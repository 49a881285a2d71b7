"""The kernel of the paper's scheme."""

from functools import partial

from kernels import euler
from sweep._methods.lifetimes.driver import Engine
from sweep._model.chain import Chain

_ENDS = {"fixed": euler.FIXED, "open": euler.OPEN, "ring": euler.RING, "tethered": euler.TETHERED}


def build(chain: Chain) -> Engine:
    springs, pull = chain.springs, None
    model = euler.new_model(_ENDS[springs.ends], springs.M, springs.k, chain.dt, chain.gaps)
    if chain.ramped:
        pull = euler.new_pull(springs.k, chain.dt, chain.gaps, chain.loading_rate, chain.speed)
    return Engine(partial(euler.advance, pull=pull), model, chain.dt, 1)
