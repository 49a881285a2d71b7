"""The flux of breaks out of a chain near equilibrium, by Green's identity.

Let G be the product of 1 - q over the boundaries (see `committor`), and psi the chance of surviving
a time T. The dynamics are reversible, so of chains that start from G times the equilibrium density,

    the flux at time T = E[psi L(1 - G)] = sum over boundaries of E[psi (A L q + grad A . C grad q)]

A is the product over the other boundaries, and C = B B'. One run gives a sample of psi. Since psi
is near `kept` (1 - q), and E[(1 - q) L q] is an integral over one bond, only a remainder is
sampled. A sample counts for its own bond, and against the bond that its run breaks: that is the
same identity for the chance of breaking there, so the bonds' shares hold where boundaries overlap
too.

After a long time step L q is far from its mean. Then G is 1 up to the boundaries, and

    the flux at time T = E[(x is outside) psi] / dt
"""

import math
from typing import Any, NamedTuple

from numpy.typing import NDArray

from kernels.bisection import LEFT, Path, state_at, walk
from kernels.committor import Boundary, committor, known_part, lifted, lowest, source
from kernels.equilibrium import Doubles, Equilibrium, draw, drift, hold, nudge, place, step
from kernels.jit import helper, kernel
from kernels.noise import Generator, fill, next_word, open_streams, restore, save
from kernels.vector import LANES, Floats, Vector, Words, extract

# The mean depth of a start below its boundary, times u. Half of this has the least variance, but
# leaves rare large weights, which the scatter of a few batches would not show.
_DEPTH = 5.0
_NUDGE = 1e-7  # of 1 / u, for a derivative
_LAYER = 0.2  # the share of an Euler-Maruyama chain's starts that lie within a step of the boundary


class Flux(NamedTuple):
    path: Path
    steps: int  # in a run
    samples: int  # in a batch
    chain: Equilibrium
    boundaries: NDArray[Any]  # of BOUNDARY
    outside: bool  # whether to start beyond the boundaries
    even: float  # the share of starts that are spread evenly from rest to the boundary
    kept: float  # about the share of chains that no other break takes during a run
    generator: Words  # of the batch that is under way
    noise: Floats  # scratch, as are the next two
    e: Doubles
    moved: Doubles


@helper
def _normals(model: Flux, generator: Generator, count: int) -> Generator:
    return fill(generator, model.noise, 0, -(-count // LANES))


@helper
def _uniform(chance: Vector, lane: int) -> float:
    return float((extract(chance, lane) + 0.5) * 2.0**-32)


@helper
def _choose(boundaries: NDArray[Any], uniform: float) -> int:
    """The boundary that a uniform deviate picks, by the boundaries' chances."""
    low, high = 0, len(boundaries) - 1
    while low < high:
        middle = (low + high) // 2
        if boundaries[middle]["cumulative"] < uniform:
            low = middle + 1
        else:
            high = middle
    return low


@helper
def _propose(model: Flux, boundary: Boundary, uniform: float) -> tuple[float, float]:
    """A start z, and the density of the mixture that it is drawn from, part by part."""
    u, s = boundary["u"], math.sqrt(boundary["kick"])
    if model.outside:
        z = math.sqrt(u * u - 2 * math.log(uniform))
        return z, z  # lifted
    span, layer = u - lowest(boundary, model.chain.dt), _LAYER * (1 - model.even) if s else 0.0
    near, scale = 1 - model.even - layer, _DEPTH / u
    if uniform < model.even:
        depth = span * uniform / model.even
    elif uniform < model.even + layer:
        depth = -s * math.log((model.even + layer - uniform) / layer)
    else:
        depth = -scale * math.log((1 - uniform) / near)
    even = model.even / span if depth < span else 0.0
    density = even + near / scale * math.exp(-depth / scale)
    return u - depth, density + (layer / s * math.exp(-depth / s) if s else 0.0)


@helper
def _others(model: Flux, own: int, part: float) -> tuple[float, float]:
    """A, at `e` and with each factor `part` of the way to its value at `moved`."""
    here, there = 1.0, 1.0
    for f in range(len(model.boundaries)):
        if f != own:
            boundary = model.boundaries[f]
            e0, e1 = model.e[boundary["bond"]], model.moved[boundary["bond"]]
            q0 = committor(boundary, e0 / boundary["scale"])
            q1 = q0 if e1 == e0 else committor(boundary, e1 / boundary["scale"])
            here, there = here * (1 - q0), there * (1 - q0 - part * (q1 - q0))
    return here, there


@helper
def _inside(model: Flux, f: int, z: float, part: float) -> tuple[float, float]:
    """A boundary's term of L(1 - G), and the control that stands in for it times psi. Both lifted.

    An Euler-Maruyama chain's gradients are the differences over one step, drawn from `model.noise`.
    With `part` uniform, the boundaries' terms add up to the whole change of G exactly.
    """
    chain, boundary = model.chain, model.boundaries[f]
    bond, scale = boundary["bond"], boundary["scale"]
    surplus = drift(chain, model.e, bond) / scale + boundary["pull"] * z
    own = source(boundary, z, surplus, boundary["kick"], chain.dt)
    for n in range(len(model.e)):
        model.moved[n] = model.e[n]
    if boundary["kick"]:
        step(chain, model.noise, model.moved)
        slope = (lifted(boundary, model.moved[bond] / scale, z) - lifted(boundary, z, z)) / chain.dt
    else:
        by = _NUDGE * scale / boundary["u"]
        nudge(chain, bond, by, model.moved)
        slope, part = z / (scale * by), 1.0
    here, there = _others(model, f, part)
    term = here * own + slope * (there - here) if here else 0.0
    return term, own * (1 - committor(boundary, z))


@helper
def _beyond(boundary: Boundary, e: Doubles) -> float:
    """How far the extensions `e` lie beyond a boundary."""
    return float((e[boundary["bond"]] / boundary["scale"] - boundary["u"]) * abs(boundary["scale"]))


@helper
def _is_furthest(model: Flux, own: int) -> bool:
    """Whether a boundary is the one that `kernels.boundaries` would name."""
    furthest = _beyond(model.boundaries[own], model.e)
    for f in range(len(model.boundaries)):
        if _beyond(model.boundaries[f], model.e) > furthest:
            return False
    return True


@helper
def _credit(boundary: Boundary, amount: float, out: Doubles) -> None:
    """Add to the flux of a boundary's bond, and of its twin if the two break together."""
    out[boundary["bond"]] += amount * boundary["share"]
    if boundary["share"] < 1:
        out[1 - boundary["bond"]] += amount * (1 - boundary["share"])


@helper
def _add_known(model: Flux, out: Doubles) -> None:
    """Add the part of the flux that needs no samples to `out`, by bond."""
    for f in range(len(model.boundaries)):
        boundary = model.boundaries[f]
        _credit(boundary, model.kept * boundary["height"] * boundary["known"], out)


@helper
def _add_samples(model: Flux, first: int, end: int, out: Doubles) -> None:
    """The same for what a batch's samples from `first` to `end` give."""
    chain, bonds, M = model.chain, len(model.e), len(model.chain.factor)
    generator, samples = restore(model.generator, 0), model.samples
    for i in range(first, end):
        generator, chance = next_word(generator)
        f = _choose(model.boundaries, _uniform(chance, 0))
        boundary = model.boundaries[f]
        z, density = _propose(model, boundary, (i + _uniform(chance, 1)) / samples)
        if z <= lowest(boundary, chain.dt):
            continue
        generator = _normals(model, generator, bonds + M if chain.dt else bonds)
        draw(chain, model.noise, model.e)
        hold(chain, boundary["bond"], z * boundary["scale"], boundary["scale"] ** 2, model.e)
        if model.outside:
            term, control = _is_furthest(model, f) / chain.dt, 1 / chain.dt
        else:
            generator = _normals(model, generator, M if boundary["kick"] else 0)
            term, control = _inside(model, f, z, _uniform(chance, 2))
        weight = boundary["height"] / (boundary["chance"] * density * samples)
        _credit(boundary, weight * (term - model.kept * control), out)
        if term:
            place(model.chain, model.e, model.path.scratch, state_at(model.path, LEFT))
            generator, broken, _ticks = walk(model.path, generator, model.steps, None, 0.0)
            if broken and model.outside:
                _credit(boundary, -weight * term, out)
            elif broken:
                out[abs(broken) - 1] -= weight * term
    save(model.generator, 0, generator)


@helper
def _integrate(model: Flux) -> None:
    """Fill in each boundary's `known`. Most boundaries of a long chain are like the one before."""
    boundaries = model.boundaries
    for f in range(len(boundaries)):
        boundary, last = boundaries[f], boundaries[f - 1]
        alike = f > 0
        alike = alike and boundary["u"] == last["u"] and boundary["top"] == last["top"]
        alike = alike and boundary["pull"] == last["pull"] and boundary["kick"] == last["kick"]
        boundary["known"] = last["known"] if alike else known_part(boundary, model.chain.dt)


@kernel
def sample(
    model: Flux, key: Words, batches: NDArray[Any], first: int, end: int, out: Doubles
) -> None:
    """Add each batch's estimate of the flux, by bond, to its row of `out`.

    Only its samples from `first` to `end` are taken. So a single batch can be run in parts, each of
    which goes on with the generator that the last has left.
    """
    if math.isnan(model.boundaries[0]["known"]):
        _integrate(model)
    for row in range(len(batches)):
        if first == 0:
            save(model.generator, 0, open_streams(key, batches[row], 0))
            _add_known(model, out[row])
        _add_samples(model, first, end, out[row])
