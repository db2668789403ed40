"""A named learner as the `stack` of a model file, and back."""

from dataclasses import asdict, replace

import numpy as np

from procova.errors import NotAvailableError
from procova.estimation.families import Family
from procova.learners.base import Predictor
from procova.learners.named import DECIMALS, NamedFit, Standardizer
from procova.learners.penalized import (
    MOST_PRODUCTS,
    MOST_SPLINES,
    SPLINE_KNOTS,
    Expansion,
    PenalizedFit,
    Plain,
    Products,
    Splines,
)
from procova.learners.scores import LearnedScore
from procova.learners.stacking import Member, Stack
from procova.learners.tree_arrays import Ensemble, Tree, as_ensemble
from procova.learners.trees import Fitted
from procova.prognostic.score.file.checked import indexes, numbers, require
from procova.prognostic.score.file.envelope import Content

# Far above what any named learner grows. They bound the time that scoring a row can take.
MOST_PARTS, MOST_TREES, MOST_DEPTH = 10, 1000, 500


def stack_content(learned: LearnedScore) -> Content:
    fit = learned.predictor
    if not isinstance(fit, NamedFit):
        raise NotAvailableError(
            f"A model file cannot hold your own estimator, {learned.name}. To save or fingerprint "
            'a score, use a named learner, such as learner="super". To keep this one, lock '
            "model.predict(trial) as a column before unblinding, and adjust for that."
        )
    return {
        "columns": fit.standardize.columns.tolist(),
        "centres": fit.standardize.centres.tolist(),
        "scales": fit.standardize.scales.tolist(),
        "centre": fit.centre,
        "scale": fit.scale,
        "floor": learned.floor,
        "members": [asdict(member) for member in fit.stack.members],
        "parts": [
            {"weight": weight, **_part_content(part, learned.family)}
            for weight, part in fit.stack.parts
        ],
    }


def _part_content(part: Predictor, family: Family) -> Content:
    head: Content
    if isinstance(part, Fitted):
        part = as_ensemble(part.estimator, family, DECIMALS)
    if isinstance(part, Ensemble):
        head = {"kind": "boosting", "start": part.start} if part.family else {"kind": "forest"}
        trees = [{key: array.tolist() for key, array in vars(tree).items()} for tree in part.trees]
        return head | {"smallest_leaf": part.smallest_leaf, "trees": trees}
    assert isinstance(part, PenalizedFit)
    head, expand = {"kind": "lines"}, part.expand
    if isinstance(expand, Splines):
        curves = [{"feature": j, "knots": knots.tolist()} for j, knots in expand.knots.items()]
        head = {"kind": "splines", "curves": curves}
    elif isinstance(expand, Products):
        head = {"kind": "products", "low": expand.low.tolist(), "high": expand.high.tolist()}
    return head | {"intercept": part.intercept, "slopes": part.slopes.tolist()}


def read_stack(entry: Content, name: str, family: Family, width: int) -> LearnedScore:
    """`width` is the number of columns in the design."""
    columns = indexes(entry["columns"], 0, width)
    count = len(columns)
    require(0 < count == len(set(entry["columns"])), "a feature is repeated, or there is none")
    standardize = Standardizer(
        columns, numbers(entry["centres"], count), numbers(entry["scales"], count)
    )
    centre, scale, floor = numbers([entry[key] for key in ("centre", "scale", "floor")], 3).tolist()
    require(standardize.scales.all() and scale > 0, "a scale is wrong")
    require(0 < floor < (0.5 if family.name == "binomial" else np.inf), "its floor is wrong")
    require(max(len(entry["members"]), len(entry["parts"])) <= MOST_PARTS, "it has too many parts")
    members = tuple(
        Member(each["name"], *numbers([each["weight"], each["r_squared"]], 2).tolist())
        for each in entry["members"]
    )
    require(all(isinstance(member.name, str) for member in members), "a name is not text")
    weights = numbers([part["weight"] for part in entry["parts"]], len(entry["parts"])).tolist()
    shown = [member.weight for member in members if member.weight] if members else [1.0]
    require(
        weights == shown and abs(sum(weights) - 1) < 1e-9 and min(weights) > 0,
        "its weights are wrong",
    )
    parts = [_read_part(part, family, count) for part in entry["parts"]]
    stack = Stack(members, tuple(zip(weights, parts, strict=True)))
    return LearnedScore(name, NamedFit(standardize, stack, centre, scale), family, floor)


def _read_part(entry: Content, family: Family, features: int) -> Predictor:
    if entry["kind"] in ("forest", "boosting"):
        require(0 < len(entry["trees"]) <= MOST_TREES, "it has no trees, or too many")
        trees = tuple(_read_tree(tree, features) for tree in entry["trees"])
        require(type(entry["smallest_leaf"]) is int, "a leaf's size is wrong")
        forest = Ensemble(trees, smallest_leaf=entry["smallest_leaf"])
        if entry["kind"] == "forest":
            return forest
        return replace(forest, family=family, start=float(numbers(entry["start"])))
    expand = _read_expansion(entry, features)
    slopes = numbers(entry["slopes"], expand(np.zeros((1, features))).shape[1])
    return PenalizedFit(expand, family, float(numbers(entry["intercept"])), slopes)


def _read_expansion(entry: Content, features: int) -> Expansion:
    if entry["kind"] == "products":
        low, high = (numbers(entry[key], min(features, MOST_PRODUCTS)) for key in ("low", "high"))
        require((low <= high).all(), "a range is wrong")
        return Products(low, high)
    if entry["kind"] == "splines":
        curves = entry["curves"]
        bent = indexes([curve["feature"] for curve in curves], 0, features).tolist()
        require(len(set(bent)) == len(bent) <= MOST_SPLINES, "its curves are wrong")
        knots = [numbers(curve["knots"], len(curve["knots"])) for curve in curves]
        require(
            all(1 < len(each) <= SPLINE_KNOTS and (np.diff(each) > 0).all() for each in knots),
            "a curve's knots are wrong",
        )
        return Splines(dict(zip(bent, knots, strict=True)))
    require(entry["kind"] == "lines", "a part's kind is unknown")
    return Plain()


def _read_tree(entry: Content, features: int) -> Tree:
    feature = indexes(entry["feature"], 0, features)
    splits = len(feature)
    left, right = (indexes(entry[key], -splits - 1, splits) for key in ("left", "right"))
    require(len(left) == len(right) == splits, "a tree's lists differ in length")
    children, parents = np.append(left, right), np.tile(np.arange(splits), 2)
    # Each node but the root has one parent, which comes before it. So no path can loop.
    require(((children < 0) | (children > parents)).all(), "a tree has a cycle")
    require(len(np.unique(children)) == len(children), "a tree's node has two parents")
    level = np.arange(min(splits, 1))
    for _ in range(MOST_DEPTH):
        level = np.append(left[level], right[level])
        if not len(level := level[level > 0]):
            break
    require(not len(level), f"a tree is over {MOST_DEPTH} splits deep")
    leaves = numbers(entry["leaves"], splits + 1)
    return Tree(feature, numbers(entry["threshold"], splits), left, right, leaves)
