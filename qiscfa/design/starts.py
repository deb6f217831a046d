"""Where the local searches begin."""

import numpy as np
from numpy import ndarray
from scipy.stats import qmc


def latin_hypercube(size: tuple[int, int], count: int, seed: int) -> ndarray:
    """`count` atoms (count, 3, M, N) that spread evenly over [0, 1]."""
    sampler = qmc.LatinHypercube(3 * size[0] * size[1], seed=np.random.default_rng(seed))
    return sampler.random(count).reshape(count, 3, *size)


def varied_starts(size: tuple[int, int], count: int, seed: int) -> ndarray:
    """A Latin hypercube, of which three atoms in four keep only one to three random carriers.

    Good atoms put their chroma on few carriers, and a search from white noise seldom finds those.
    """
    atoms, random = latin_hypercube(size, count, seed), np.random.default_rng([seed, 1])
    distance = np.hypot(*np.meshgrid(*map(np.fft.fftfreq, size), indexing="ij")).ravel()
    chance = distance**2 / np.sum(distance**2)
    for index, atom in enumerate(atoms):
        if index % 4:
            kept = np.zeros(distance.shape)
            kept[random.choice(len(kept), index % 4, p=chance)] = 1
            wave = np.fft.ifft2(np.fft.fft2(atom) * kept.reshape(size)).real
            if np.linalg.matrix_rank(wave.reshape(3, -1)) > 1:
                atom[...] = 0.5 + 0.5 * wave / np.abs(wave).max()
    return atoms
