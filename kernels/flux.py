"""The flux of breaks out of a chain near equilibrium, by Green's identity.

Let G be the product of 1 - q over the faces (see `committor`), and psi the chance of surviving a
time T. The dynamics are reversible, so of chains that start from G times the equilibrium density,

    the flux at time T = E[psi L(1 - G)] = sum over faces of E[psi (A L q + grad A . C grad q)]

A is the product over the other faces, and C = B B'. One run gives a sample of psi. Since psi is
near `kept` (1 - q), and E[(1 - q) L q] is an integral over one bond, only a remainder is sampled.
A sample counts for its own bond, and against the bond that its run breaks: that is the same
identity for the chance of breaking there, so the bonds' shares hold where faces overlap too.

After a long Euler step L q is far from its mean. Then G is 1 up to the faces, and

    the flux at time T = E[(x is outside) psi] / dt
"""

import math
from typing import Any, NamedTuple

from numpy.typing import NDArray

from kernels.bisection import LEFT, Path, draw_step, first_break, observe, state_at
from kernels.committor import Face, committor, known_part, lifted, lowest, source
from kernels.equilibrium import Doubles, Thermal, draw, drift, hold, nudge, place, step
from kernels.jit import helper, kernel
from kernels.noise import Generator, fill, next_word, open_streams
from kernels.vector import LANES, Floats, Vector, Words, extract

# The mean depth of a start below its face, times u. Half of this has the least variance, but
# leaves rare large weights, which the scatter of a few batches would not show.
_DEPTH = 5.0
_NUDGE = 1e-7  # of 1 / u, for a derivative
_LAYER = 0.2  # the share of an Euler chain's starts that lie within a step of the face


class Flux(NamedTuple):
    path: Path
    steps: int  # in a run
    chain: Thermal
    faces: NDArray[Any]  # of FACE
    outside: bool  # whether to start beyond the faces
    even: float  # the share of starts that are spread evenly from rest to the face
    kept: float  # about the share of chains that no other break takes during a run
    noise: Floats  # scratch, as are the next two
    e: Doubles
    moved: Doubles


@helper
def _run(model: Flux, generator: Generator) -> tuple[Generator, int]:
    """The face that breaks in a run from `model.e`, or 0."""
    path = model.path
    place(model.chain, model.e, path.scratch, state_at(path, LEFT))
    observe(path, LEFT)
    for _ in range(model.steps):
        generator, face, _ticks = first_break(path, draw_step(path, generator))
        if face:
            return generator, face
    return generator, 0


@helper
def _normals(model: Flux, generator: Generator, count: int) -> Generator:
    return fill(generator, model.noise, 0, -(-count // LANES))


@helper
def _uniform(chance: Vector, lane: int) -> float:
    return float((extract(chance, lane) + 0.5) * 2.0**-32)


@helper
def _choose(faces: NDArray[Any], uniform: float) -> int:
    low, high = 0, len(faces) - 1
    while low < high:
        middle = (low + high) // 2
        if faces[middle]["cumulative"] < uniform:
            low = middle + 1
        else:
            high = middle
    return low


@helper
def _propose(model: Flux, face: Face, uniform: float) -> tuple[float, float]:
    """z, and the density that it is drawn from: a mixture that `uniform` runs through in turn."""
    u, s = face["u"], math.sqrt(face["kick"])
    if model.outside:
        z = math.sqrt(u * u - 2 * math.log(uniform))
        return z, z  # lifted
    span, layer = u - lowest(face, model.chain.dt), _LAYER * (1 - model.even) if s else 0.0
    near, scale = 1 - model.even - layer, _DEPTH / u
    if uniform < model.even:
        depth = span * uniform / model.even
    elif uniform < model.even + layer:
        depth = -s * math.log((model.even + layer - uniform) / layer)
    else:
        depth = -scale * math.log((1 - uniform) / near)
    density = model.even / span * (depth < span) + near / scale * math.exp(-depth / scale)
    return u - depth, density + (layer / s * math.exp(-depth / s) if s else 0.0)


@helper
def _others(model: Flux, own: int, part: float) -> tuple[float, float]:
    """A at `e`, and with each factor `part` of the way to its value at `moved`."""
    here, there = 1.0, 1.0
    for f in range(len(model.faces)):
        if f != own:
            face = model.faces[f]
            e0, e1 = model.e[face["bond"]], model.moved[face["bond"]]
            q0 = committor(face, e0 / face["scale"])
            q1 = q0 if e1 == e0 else committor(face, e1 / face["scale"])
            here, there = here * (1 - q0), there * (1 - q0 - part * (q1 - q0))
    return here, there


@helper
def _inside(model: Flux, f: int, z: float, part: float) -> tuple[float, float]:
    """A face's term of L(1 - G), and the control that stands in for it times psi. Both lifted.

    An Euler chain's gradients are the differences over one step, drawn from `model.noise`. With
    `part` uniform, the faces' terms add up to the whole change of G exactly.
    """
    chain, face = model.chain, model.faces[f]
    bond, scale = face["bond"], face["scale"]
    surplus = drift(chain, model.e, bond) / scale + face["pull"] * z
    own = source(face, z, surplus, face["kick"], chain.dt)
    for n in range(len(model.e)):
        model.moved[n] = model.e[n]
    if face["kick"]:
        step(chain, model.noise, model.moved)
        slope = (lifted(face, model.moved[bond] / scale, z) - lifted(face, z, z)) / chain.dt
    else:
        by = _NUDGE * scale / face["u"]
        nudge(chain, bond, by, model.moved)
        slope, part = z / (scale * by), 1.0
    here, there = _others(model, f, part)
    term = here * own + slope * (there - here) if here else 0.0
    return term, own * (1 - committor(face, z))


@helper
def _beyond(face: Face, e: Doubles) -> float:
    return float((e[face["bond"]] / face["scale"] - face["u"]) * abs(face["scale"]))


@helper
def _is_furthest(model: Flux, own: int) -> bool:
    """Whether a face is the one that `kernels.boundaries` would name."""
    furthest = _beyond(model.faces[own], model.e)
    for f in range(len(model.faces)):  # noqa: SIM110 (numba has no generators here)
        if _beyond(model.faces[f], model.e) > furthest:
            return False
    return True


@helper
def _credit(face: Face, amount: float, out: Doubles) -> None:
    out[face["bond"]] += amount * face["share"]
    if face["share"] < 1:
        out[1 - face["bond"]] += amount * (1 - face["share"])


@helper
def _batch(model: Flux, generator: Generator, samples: int, out: Doubles) -> None:
    chain, bonds, M = model.chain, len(model.e), len(model.chain.factor)
    for f in range(len(model.faces)):
        face = model.faces[f]
        _credit(face, model.kept * face["height"] * face["known"], out)
    for i in range(samples):
        generator, chance = next_word(generator)
        f = _choose(model.faces, _uniform(chance, 0))
        face = model.faces[f]
        z, density = _propose(model, face, (i + _uniform(chance, 1)) / samples)
        if z <= lowest(face, chain.dt):
            continue
        generator = _normals(model, generator, bonds + M if chain.dt else bonds)
        draw(chain, model.noise, model.e)
        hold(chain, face["bond"], z * face["scale"], face["scale"] ** 2, model.e)
        if model.outside:
            term, control = _is_furthest(model, f) / chain.dt, 1 / chain.dt
        else:
            generator = _normals(model, generator, M if face["kick"] else 0)
            term, control = _inside(model, f, z, _uniform(chance, 2))
        weight = face["height"] / (face["chance"] * density * samples)
        _credit(face, weight * (term - model.kept * control), out)
        if term:
            generator, broken = _run(model, generator)
            if broken and model.outside:
                _credit(face, -weight * term, out)
            elif broken:
                out[abs(broken) - 1] -= weight * term


@helper
def _integrate(model: Flux) -> None:
    """Fill in each face's `known`. Most faces of a long chain are like the one before."""
    faces = model.faces
    for f in range(len(faces)):
        face, last = faces[f], faces[f - 1]
        alike = f > 0
        alike = alike and face["u"] == last["u"] and face["top"] == last["top"]
        alike = alike and face["pull"] == last["pull"] and face["kick"] == last["kick"]
        face["known"] = last["known"] if alike else known_part(face, model.chain.dt)


@kernel
def sample(model: Flux, key: Words, batches: NDArray[Any], samples: int, out: Doubles) -> None:
    """Add each batch's estimate of the flux, by bond, to its row of `out`."""
    if math.isnan(model.faces[0]["known"]):
        _integrate(model)
    for row in range(len(batches)):
        _batch(model, open_streams(key, batches[row], 0), samples, out[row])
