"""Physical and mission constants, in SI units."""

import math

LIGHT_SPEED = 299_792_458.0
ASTRONOMICAL_UNIT = 149_597_870_700.0
GM_SUN = 1.327_124_400_41e20
ARM_LENGTH = 2.5e9
LASER_FREQUENCY = 2.816e14
OBLIQUITY = math.radians(84_381.406 / 3600)

ARM_TIME = ARM_LENGTH / LIGHT_SPEED
ORBITAL_RATE = math.sqrt(GM_SUN / ASTRONOMICAL_UNIT**3)
YEAR = 2 * math.pi / ORBITAL_RATE
DAY = 86_400.0
PARSEC = 648_000 / math.pi * ASTRONOMICAL_UNIT
MOJITO_EPOCH = 97_729_089.327664  # at which its sources' parameters hold
HIGHEST_FREQUENCY = 0.028  # of a band; TDI 2 cancels the signal at 30 mHz

# Each channel as a combination of the Michelson variables X, Y, Z.
CHANNELS = {
    "X": (1.0, 0.0, 0.0),
    "Y": (0.0, 1.0, 0.0),
    "Z": (0.0, 0.0, 1.0),
    "A": (-1 / math.sqrt(2), 0.0, 1 / math.sqrt(2)),
    "E": (1 / math.sqrt(6), -2 / math.sqrt(6), 1 / math.sqrt(6)),
    "T": (1 / math.sqrt(3), 1 / math.sqrt(3), 1 / math.sqrt(3)),
}
# The other usual definition, which is a rotation of this one and a change of scale.
X_ALIGNED_CHANNELS = {
    "A": (2 / 3, -1 / 3, -1 / 3),
    "E": (0.0, -1 / math.sqrt(3), 1 / math.sqrt(3)),
    "T": (1 / 3, 1 / 3, 1 / 3),
}
