"""These are the physical and mission constants, in SI units, and the definitions of the TDI channels."""

import math

LIGHT_SPEED = 299_792_458.0
ASTRONOMICAL_UNIT = 149_597_870_700.0
GM_SUN = 1.327_124_400_41e20
ARM_LENGTH = 2.5e9
LASER_FREQUENCY = 2.816e14
OBLIQUITY = math.radians(84_381.406 / 3600)  # the angle between the equator and the ecliptic at J2000

ARM_TIME = ARM_LENGTH / LIGHT_SPEED  # the light travel time along an arm
ORBITAL_RATE = math.sqrt(GM_SUN / ASTRONOMICAL_UNIT**3)  # rad/s, around the Sun
YEAR = 2 * math.pi / ORBITAL_RATE
DAY = 86_400.0
PARSEC = 648_000 / math.pi * ASTRONOMICAL_UNIT
MOJITO_EPOCH = 97_729_089.327664  # the time at which the source parameters of the Mojito data set hold
HIGHEST_FREQUENCY = 0.028  # the highest that is fitted or simulated, since TDI 2 cancels the signal at 30 mHz

# These are the weights of the Michelson variables X, Y, Z in each channel, as the LISA Data Challenge has them.
CHANNELS = {
    "X": (1.0, 0.0, 0.0),
    "Y": (0.0, 1.0, 0.0),
    "Z": (0.0, 0.0, 1.0),
    "A": (-1 / math.sqrt(2), 0.0, 1 / math.sqrt(2)),
    "E": (1 / math.sqrt(6), -2 / math.sqrt(6), 1 / math.sqrt(6)),
    "T": (1 / math.sqrt(3), 1 / math.sqrt(3), 1 / math.sqrt(3)),
}
# Some files use this other definition of A, E and T, which differs by a rotation and a change of scale.
X_ALIGNED_CHANNELS = {
    "A": (2 / 3, -1 / 3, -1 / 3),
    "E": (0.0, -1 / math.sqrt(3), 1 / math.sqrt(3)),
    "T": (1 / 3, 1 / 3, 1 / 3),
}
