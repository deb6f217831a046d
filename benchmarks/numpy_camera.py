"""The camera in NumPy and SciPy, as a careful user would write it.

It works in float32, filters separably, prepares everything that depends only on the atom, and
applies the Wiener filters as one BLAS product. Its filters are taken from a qiscfa camera.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

import qiscfa
from qiscfa.ops.periodic import align_phases, tile


class NumpyCamera:
    def __init__(self, camera: qiscfa.Camera, height: int, width: int) -> None:
        self.sensor, self.random = camera.sensor, np.random.default_rng(0)
        self.blur = camera.optics.taps.float().numpy()
        self.leakage = (1 - camera.crosstalk.kernel[:, 1, 1]).float().numpy()[:, None, None]
        self.filters = tile(camera.atom, height, width).numpy().copy()
        self.period = camera.model.period
        if isinstance(camera.demosaic, qiscfa.WienerDemosaicker):
            self.margin = camera.demosaic.window // 2
            self.bank = align_phases(camera.demosaic.derive(camera.model)[0][:, 0]).float().numpy()
            self.demosaic = self.wiener
        else:
            derived = [part.float() for part in camera.demosaic.steps(camera.model)]
            self.taps = derived.pop(1).numpy()
            self.tiled = [tile(part, height, width).numpy().copy() for part in derived]
            self.demosaic = self.frequency

    def __call__(self, scene: np.ndarray) -> float:
        """The mean squared error of one picture (3, H, W)."""
        target = self.optics(scene)
        gain, frames = np.float32(self.sensor.gain), self.sensor.frames
        counts = self.random.binomial(frames, -np.expm1(-gain * self.expose(target)))
        raw = np.log1p(np.minimum(counts.astype(np.float32), frames - 0.5) / -frames) / -gain
        error = (np.clip(self.demosaic(raw), 0, 1) - target)[:, 10:-10, 10:-10]
        return float(np.mean(np.square(error, out=error)))

    def optics(self, scene: np.ndarray) -> np.ndarray:
        size = len(self.blur)
        return ndimage.uniform_filter(scene, (1, size, size), mode="nearest")

    def expose(self, target: np.ndarray) -> np.ndarray:
        filtered = target * self.filters
        exposure = ((1 - self.leakage) * filtered).sum(0)
        leaked = (self.leakage / 4 * filtered).sum(0)
        exposure[1:] += leaked[:-1]
        exposure[:-1] += leaked[1:]
        exposure[:, 1:] += leaked[:, :-1]
        exposure[:, :-1] += leaked[:, 1:]
        return exposure

    def frequency(self, raw: np.ndarray) -> np.ndarray:
        carriers, from_low_pass, to_luminance = self.tiled
        low_pass = carriers[:, 0] * raw
        for axis in (1, 2):
            low_pass = ndimage.correlate1d(low_pass, self.taps, axis, mode="mirror")
        return np.einsum("oihw,ihw->ohw", from_low_pass, low_pass) + to_luminance[0] * raw

    def wiener(self, raw: np.ndarray) -> np.ndarray:
        (rows, columns), (height, width) = self.period, raw.shape
        margins = [
            (self.margin, self.margin + extra) for extra in (-height % rows, -width % columns)
        ]
        padded = np.pad(raw, margins, mode="reflect")
        patches = sliding_window_view(padded, self.bank.shape[-2:])[::rows, ::columns]
        matrix = self.bank.reshape(3 * rows * columns, -1)
        out = np.empty((3, len(patches), rows, patches.shape[1], columns), np.float32)
        for y, line in enumerate(patches):  # A row at a time stays in the cache.
            phases = matrix @ line.reshape(len(line), -1).T
            out[:, y] = phases.reshape(3, rows, columns, -1).swapaxes(2, 3)
        return out.reshape(3, -1, out.shape[3] * columns)[:, :height, :width]
