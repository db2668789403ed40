"""Design matrices against R's model.matrix, on the data they were learned on and on new data."""

import numpy as np
import pytest

from procova import ProcovaWarning
from tests.support.designs import matrices, mixed_frame
from tests.support.r import r_strings, run_r

TERMS = """
a + b
a * b * x
(a + b + x)^2
(a + g + h + b)^3
(a + b)^20
(a:b + x + g)^2
b:a + a
(a + b):(x + g)
a * b - a:b
a + b - (a + x)
a + -b + x
g * h
g:h
a:g
a + a:g
a:b + a:g
g:h + g:factor(k)
g / a
(g + h) / a
b %in% g
a * b %in% g
(a + b) %in% (g + h)
g + h %in% g
0 + g + h
a + g - 1
-1 + a:g + h
(a + b - 1)
a + 0 + 1
a - 0
a:(b + 1)
.
. - a - g
I(x^2)
I(x**2) + I(-x^2) + I(2^-x) + I(2^x^0.5)
I(x %% 3) + I(x %/% 3) + I(-x %% 3) + I(a * x %% 2)
I(a + b * x - 3 / b)
I(x > 3 & a < 0 | b > 4)
I(!x > 3)
(x > 3) * a
I(g == "lo") + I(h != 'u') + I(k == "10")
I(g %in% c("lo", "top")) + I(x %in% 2:4)
I((a > 0) + (b > 2))
I(TRUE * a + FALSE)
log(b) + log(b, 2) + log(x, base = 10) + log2(x) + log10(b) + log1p(x) + expm1(a)
sqrt(b) + abs(a) + exp(a) + sin(a * pi) + cos(a) + tan(a) + tanh(a) + sign(a)
floor(b) + ceiling(b) + round(a, 1) + round(x / 2) + as.integer(3 * a)
round(x / 10 + 0.05, 1) + round(-x / 100 - 0.005, 2) + round(5 * x, -1)
qlogis(b / 6) + plogis(a)
pmin(a, 0) + pmax(a, b, 2)
ifelse(a > 0, b, 0) + ifelse(x > 5, "high", "low") + ifelse(a > 0, TRUE, FALSE)
ifelse(x > 8, "other", g)
as.numeric(a > 0) + as.numeric(as.character(k)) + as.character(k)
factor(k) + as.factor(g) + factor(a > 0)
factor(g, levels = c("top", "lo", "mid"))
factor(k, levels = c(10, 1, 2), labels = c("ten", "one", "two"))
factor(k, labels = c("p", "q", "r"))
relevel(factor(g), ref = "mid") * a
relevel(factor(k), "10")
ordered(k) + factor(g, ordered = TRUE)
I(ordered(k) >= 2)
I(ordered(relevel(factor(g), "top")) >= "lo") + ordered(relevel(factor(k), "10"))
factor(relevel(factor(g), "mid"), labels = c("p", "q", "r")) + C(relevel(factor(k), "2"), contr.sum)
interaction(relevel(factor(g), "top"), h)
C(factor(g), contr.sum) * a + C(factor(k), contr.helmert)
interaction(g, h)
interaction(h, k, drop = TRUE) + droplevels(factor(g))
asin(b / 5) + acos(b / 5) + atan(a) + trunc(3 * a)
cut(b, seq(1, 5, by = 2)) + cut(x, seq(from = 0, to = 12, length.out = 4), labels = FALSE)
cut(b, c(0, 2, 3, Inf)) + cut(x, c(1, 4, 11), include.lowest = TRUE)
cut(x, breaks = c(1, 4, 11), right = F, include.lowest = T, labels = c("z", "y"))
scale(a) + scale(b, scale = FALSE) + scale(x, center = 5, scale = 2) + scale(k, center = FALSE)
poly(a, 3) + poly(x, 2, raw = TRUE) + poly(b, degree = 2):h
ns(a, df = 3)
splines::ns(a, 5):h
ns(a, df = 1) + ns(x, df = 4)
ns(b, knots = c(2, 3), Boundary.knots = c(1.5, 4))
ns(a, knots = quantile(a, c(0.3, 0.6)))
ns(a, df = 4, intercept = TRUE)
ns(log(b), df = 2)
log(cd4.base) + cd4.base + `body mass` + sqrt(`body mass`)
""".strip().splitlines()
B_SPLINES = ["bs(a)", "bs(a, df = 6)", "bs(a, df = 4, degree = 2)", "bs(a, knots = 0, degree = 1)"]
OLD, NEW = mixed_frame(60, seed=1), mixed_frame(40, seed=2, spread=2)


@pytest.fixture(scope="module")
def in_r():
    results = run_r(
        f"""
        lapply({r_strings(TERMS + B_SPLINES)}, function(right) {{
          frame <- model.frame(as.formula(paste("~", right)), old)
          design <- terms(frame)
          other <- suppressWarnings(model.frame(design, new, xlev = .getXlevels(design, frame)))
          x <- model.matrix(design, frame)
          list(x, model.matrix(design, other, contrasts.arg = attr(x, "contrasts")))
        }})""",
        ["splines"],
        old=OLD,
        new=NEW,
    )
    return dict(zip(TERMS + B_SPLINES, results, strict=True))


@pytest.mark.parametrize("right", TERMS)
def test_same_columns_in_the_same_order(right, in_r):
    for ours, theirs in zip(matrices(right, OLD, NEW), in_r[right], strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-10, atol=1e-11)


@pytest.mark.parametrize("right", B_SPLINES)
def test_bs_extrapolates_and_warns(right, in_r):
    with pytest.warns(ProcovaWarning, match="extrapolated for .* beyond its boundary knots"):
        ours = matrices(right, OLD, NEW)
    for own, theirs in zip(ours, in_r[right], strict=True):
        np.testing.assert_allclose(own, theirs, rtol=1e-9, atol=1e-10)
