"""The reader of format version 1, a linear score. It must go on reading every such file."""

from procova.prognostic.score.file.envelope import Content
from procova.prognostic.score.file.parts import read_design, read_formula, read_linear, read_stage
from procova.prognostic.score.first_stage import FirstStage


def read_version_1(content: Content) -> FirstStage:
    outcome, side = read_formula(content)
    design = read_design(content, side, every_level=False)
    return read_stage(content, outcome, side, design, read_linear(content, design), "linear")
