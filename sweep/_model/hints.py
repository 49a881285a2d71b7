"""What other programs and papers call the parameters, and what to write here instead."""

_ADVICE = {
    ("alpha", "a"): (
        "if that is the width of a Morse bond, give potential='morse', depth, and "
        "kappa = 2 depth alpha^2"
    ),
    ("beta",): "give the thermal energy kT = 1/beta, or for a Morse bond kappa = 2 depth beta^2",
    ("m",): "keys may be in any case, so m is the number of beads too; a bead's mass is mass",
    ("d", "de", "d_e", "d0", "u0"): "the depth of a Morse or Lennard-Jones bond is depth",
    ("epsilon", "eps"): "the epsilon of a Lennard-Jones bond is depth, with potential='lj'",
    ("sigma",): (
        "for a Lennard-Jones bond give potential='lj', depth, and "
        "kappa = 72 depth / (2^(1/6) sigma)^2"
    ),
    ("k", "spring_constant"): (
        "the spring constant is kappa, in the energy kappa e^2 / 2; for the K of LAMMPS's harmonic "
        "bond, kappa = 2 K"
    ),
    ("r0", "b0", "l0"): "the rest length has no effect in one dimension, and b is counted from it",
    ("rc", "cutoff"): "a bond breaks at the extension b, counted from its rest length",
    ("t", "temp", "temperature", "kbt"): "give the thermal energy kT, in the unit of the energies",
    ("gamma", "friction", "damp", "damping", "eta", "viscosity"): (
        "a bead's friction coefficient is zeta, a force over a velocity"
    ),
    ("f", "force", "load"): "a constant force is tension, and a rising one loading_rate",
    ("r", "rate", "ramp"): "a ramp is loading_rate on a free end, or speed for a wall",
    ("v", "velocity"): "the velocity of the right wall is speed",
    ("n", "beads", "length"): "the number of beads is M",
    ("timestep", "time_step"): "the time step is dt",
}

OTHER_NAMES = {name: advice for names, advice in _ADVICE.items() for name in names}
