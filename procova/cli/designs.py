"""The options of procova fit that say how the trial was randomized."""

from typing import Annotated, Any

from typer import Option

from procova.errors import OptionError

Randomization = Annotated[
    str | None, Option(help="blocks (the default with --strata) or minimization.")
]
Average = Annotated[str, Option(help="With --cluster, what counts once: participant or cluster.")]
Test = Annotated[
    bool,
    Option("--randomization-test", help="Also test by drawing the arms anew. It takes --draws."),
]
BlockSize = Annotated[int | None, Option(help="For that test: the size of the permuted blocks.")]
Order = Annotated[str | None, Option(help="For that test: the column with the order of entry.")]
Probability = Annotated[
    float | None, Option(help="For that test: minimization's chance of the favoured arm.")
]
Ratio = Annotated[
    float | None, Option(help="For that test: minimization's treated for each control.")
]


def read_test(wanted: bool, seed: int, alternative: str, **given: Any) -> dict[str, Any] | None:
    given = {name: value for name, value in given.items() if value is not None}
    if given and not wanted:
        flag = next(iter(given)).replace("_", "-")
        raise OptionError(f"--{flag} is for --randomization-test. Add that, or leave it out.")
    return {"seed": seed, "alternative": alternative, **given} if wanted else None
