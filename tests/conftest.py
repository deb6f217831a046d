import numpy as np
import pytest
from scipy import stats


@pytest.fixture(scope="session")
def fits_binomial():
    """A chi-square test against SciPy, with rare counts pooled into the two tails."""

    def test(counts, frames, chance):
        counts, law = counts.flatten().cpu().numpy(), stats.binom(frames, chance)
        if counts.min() < 0 or counts.max() > frames or (counts % 1).any():
            return False
        tail = 10 / len(counts)
        cuts = np.arange(law.ppf(tail), law.isf(tail))
        if not len(cuts):
            return (
                stats.binomtest(int(counts.sum(dtype=float)), frames * len(counts), chance).pvalue
                > 1e-4
            )
        observed = np.bincount(np.searchsorted(cuts, counts), minlength=len(cuts) + 1)
        expected = len(counts) * np.diff([0, *law.cdf(cuts), 1])
        return stats.chisquare(observed, expected).pvalue > 1e-4

    return test
