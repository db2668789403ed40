"""Options that several commands share."""

from typing import Annotated

from typer import Option

Json = Annotated[bool, Option("--json", help="Print one JSON object instead of tables.")]
Seed = Annotated[int, Option(help="Makes everything random repeatable.")]
Alpha = Annotated[float, Option(help="One minus the confidence level.")]
Jobs = Annotated[int, Option("--n-jobs", help="Workers to run at once; -1 for all cores.")]
Control = Annotated[str | None, Option(help="The reference arm.")]
Strata = Annotated[
    list[str] | None, Option(help="A column within which randomization was done. Repeatable.")
]
Read = Annotated[
    list[str] | None,
    Option(
        metavar="[FILE:]NAME=VALUE",
        help="Settle how a file is read, as in --read sheet=Data or --read trial.csv:decimal=, "
        "(names: sheet, encoding, separator, decimal, header, na). Repeatable.",
    ),
]
