"""Time the Bayer methods on 1020x678 pixels beside colour-demosaicing and kornia."""

import functools

import colour_demosaicing
import kornia
from common import print_machine, print_markdown, scenes, time_side_by_side

import qiscfa


def compare(method: str, name: str, peer: functools.partial) -> list[object]:
    camera = qiscfa.Camera("rggb", demosaic=method)
    times = time_side_by_side({"ours": lambda: camera.reconstruct(raw), "theirs": peer}, 9)
    return [method, times["ours"], name, times["theirs"], times["theirs"] / times["ours"]]


if __name__ == "__main__":
    raw = qiscfa.Mosaic("rggb")(scenes(1))
    functions = {"bilinear": "bilinear", "malvar": "Malvar2004", "menon": "Menon2007"}
    peers = [
        (method, "colour-demosaicing", functools.partial(function, raw[0, 0].numpy(), "RGGB"))
        for method, suffix in functions.items()
        for function in [getattr(colour_demosaicing, f"demosaicing_CFA_Bayer_{suffix}")]
    ]
    # kornia names a pattern by its second row.
    peers.append(
        ("bilinear", "kornia", functools.partial(kornia.color.raw_to_rgb, raw, kornia.color.CFA.BG))
    )
    print_machine()
    print_markdown(
        ["method", "qiscfa (ms)", "peer", "peer (ms)", "speed-up"], (compare(*p) for p in peers)
    )
