"""The single flags that most commands have."""

from typing import Annotated

from qiscfa.options.flags import Flag

AsJson = Annotated[bool, Flag("Print one JSON object and nothing else.", names=("--json",))]
Cfas = Annotated[
    list[str] | None,
    Flag(
        "A name from `qiscfa list`, letters such as RG/GB, or a file. LABEL=CFA gives it a "
        "label. Repeatable."
    ),
]
Device = Annotated[str | None, Flag("cpu, cuda or cuda:N. Default: CUDA if present.")]
