"""Ladders between blocks: as bytes, which the coordinator keeps and passes on without a look."""

import pickle
import zlib
from typing import NewType

import numpy as np

from hpcgaps._sampler.ladder import Ladder

PackedLadder = NewType("PackedLadder", bytes)


def pack(ladder: Ladder) -> PackedLadder:
    """All but the walkers at β = 0, which every block draws anew.

    No bit may be lost, as a walker's estimate of the likelihood is keyed by its coordinates.
    """
    kept = np.ascontiguousarray(ladder.walkers[ladder.betas > 0])
    # The last two bytes of numbers between 0 and 1 vary little.
    digits = kept.view(np.uint8).reshape(*kept.shape, 8)
    regular = pickle.dumps((np.moveaxis(digits[..., -2:], -1, 0).copy(), ladder.betas, ladder.adapted, ladder.tagged()))
    compressor = zlib.compressobj(strategy=zlib.Z_RLE)
    return PackedLadder(compressor.compress(regular) + compressor.flush() + digits[..., :-2].tobytes())


def unpack(packed: PackedLadder) -> Ladder:
    decompressor = zlib.decompressobj()
    last, betas, adapted, tags = pickle.loads(decompressor.decompress(packed))
    first = np.frombuffer(decompressor.unused_data, np.uint8).reshape(*last.shape[1:], 6)
    digits = np.ascontiguousarray(np.concatenate([first, np.moveaxis(last, 0, -1)], axis=-1))
    walkers = np.zeros((len(betas), *last.shape[2:]))
    walkers[betas > 0] = digits.view(float)[..., 0]
    return Ladder(walkers, betas, adapted, tags)
