"""Trimming the errors of jointly coded leads to their limits.

In a short recording each new rotation or step deals the errors out afresh, by several percent
each, so a dozen leads never all land on their limits by chance. But each band of each component
can be quantised a little more or less finely on its own, at the same step and so without side
information. Choosing among those versions moves the errors by known amounts.
"""

import numpy as np

from skecg._utils.typing import Array

#: Factors on the price of a bit, one for each version. The first is the usual one.
PRICES = (1.0, 0.4, 0.6, 0.8, 1.25, 1.6, 2.2)
_AIM = 0.986
_RELUCTANCE = 1e-6  # To leave the usual price.


class BandPriceSelector:
    """Chooses a version of each band of each component.

    Parameters
    ----------
    errors : ndarray of shape (n_versions, n_components, n_times)
    unmixing : list of (slice, ndarray)
        The columns of each band, and the matrix that takes its components back to the leads.
    """

    def __init__(self, errors: Array, unmixing: list[tuple[slice, Array]]) -> None:
        n_versions, self.n_leads, _ = errors.shape
        self.bands = [band for band, _ in unmixing]
        self.matrices = np.array([matrix for _, matrix in unmixing])
        flat = errors.reshape(n_versions * self.n_leads, -1)
        shape = (len(unmixing), n_versions, self.n_leads, n_versions, self.n_leads)
        self.products = np.reshape([flat[:, band] @ flat[:, band].T for band in self.bands], shape)
        self.choice = np.zeros((len(unmixing), self.n_leads), np.int64)

    def pick(self, versions: Array) -> Array:
        """The chosen version of each value."""
        result = versions[0].copy()
        for band, chosen in zip(self.bands, self.choice, strict=True):
            result[:, band] = versions[chosen, np.arange(self.n_leads), band]
        return result

    def _band(self, b: int) -> tuple[Array, Array]:
        """The leads' squared errors in a band, and how each other choice would change them."""
        own, matrix, products = np.arange(self.n_leads), self.matrices[b], self.products[b]
        with_chosen = products[:, :, self.choice[b], own]  # (version, component, component)
        squares = np.einsum("vkvk->vk", products)[..., None] * matrix.T**2
        cross = 2 * matrix.T * ((with_chosen * (1 - np.eye(self.n_leads))) @ matrix.T)
        energies = np.einsum("lk,kj,lj->l", matrix, with_chosen[self.choice[b], own], matrix)
        return energies, squares + cross - (squares + cross)[self.choice[b], own]

    def improve(self, error_shares: Array) -> None:
        """Change choices, the best first. `error_shares` are as measured with the present ones."""
        per_band = [self._band(b) for b in range(len(self.bands))]
        energies, changes = map(np.array, zip(*per_band, strict=True))
        scale = error_shares / np.maximum(energies.sum(axis=0), 1e-300)
        oddness = _RELUCTANCE * np.log(PRICES) ** 2
        for _ in range(4 * self.choice.size):
            costs = _cost(error_shares + changes * scale) + oddness[:, None]
            costs -= oddness[self.choice][:, None]
            b, version, k = np.unravel_index(costs.argmin(), costs.shape)
            if costs[b, version, k] >= _cost(error_shares) - 1e-9:
                return
            error_shares, self.choice[b, k] = error_shares + changes[b, version, k] * scale, version
            _, changes[b] = self._band(int(b))


def _cost(error_shares: Array) -> Array:
    """Being over the aim is far worse than being under it."""
    miss = error_shares - _AIM
    return (np.where(miss > 0, 60, 1) * miss**2).sum(axis=-1)
