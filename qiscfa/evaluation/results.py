"""The scores of an evaluation."""

import statistics
from dataclasses import dataclass, field
from pathlib import Path

Scores = dict[str, dict[str, float]]


@dataclass
class Evaluation:
    """`scores[image][camera][metric]`, and the reason for each image that was `skipped`."""

    scores: dict[Path, Scores] = field(default_factory=dict)
    skipped: dict[Path, str] = field(default_factory=dict)

    def means(self) -> Scores:
        """`means()[camera][metric]`, over the images that were scored."""
        images = list(self.scores.values())
        return {
            camera: {
                metric: statistics.fmean(image[camera][metric] for image in images)
                for metric in metrics
            }
            for camera, metrics in (images[0] if images else {}).items()
        }
