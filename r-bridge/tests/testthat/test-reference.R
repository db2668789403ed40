reference <- function(formula, ...) {
  procova_reference(formula, trial, ..., treatment = "A", control = 0)
}

test_that("the fixed covariance is that of the two stages by hand", {
  scored <- cbind(trial, prog = predict(lm(y ~ w1 + site, historical), trial))
  by_hand <- lm(y ~ A + prog + w2, scored)
  fit <- reference(y ~ A + prog(w1, site) + w2, historical, hc = "HC3")
  expect_same(fit$coefficients, coef(by_hand))
  expect_same(fit$vcov$fixed, sandwich::vcovHC(by_hand, "HC3"))
  expect_same(diff(fit$means), coef(by_hand)["A"])
})

test_that("the estimated covariance adds the effect of refitting with another first stage", {
  first <- lm(y ~ w1 + w2, historical)
  refit <- function(theta) coef(lm(y ~ A + I(cbind(1, w1, w2) %*% theta), trial))
  slopes <- sapply(1:3, function(j) {
    step <- 1e-5 * (1:3 == j)
    (refit(coef(first) + step) - refit(coef(first) - step)) / 2e-5
  })
  added <- with(reference(y ~ A + prog(w1 + w2), historical)$vcov, estimated - fixed)
  expected <- slopes %*% sandwich::vcovHC(first, "HC0") %*% t(slopes)
  expect_equal(added, expected, tolerance = 1e-6, ignore_attr = TRUE)
})

test_that("with no covariates, survival is coxph and survdiff", {
  fit <- reference(Surv(time, event) ~ A)
  formula <- survival::Surv(time, event) ~ A
  cox <- survival::coxph(formula, trial, ties = "breslow", eps = 1e-11)
  expect_same(c(fit$coefficients, fit$vcov$fixed), c(coef(cox), vcov(cox)))
  expect_same(fit$logrank$statistic^2, survival::survdiff(formula, trial)$chisq)
})

test_that("the session's settings neither matter nor change", {
  expected <- reference(y ~ A + site)$coefficients
  old <- options(contrasts = c("contr.sum", "contr.poly"))
  on.exit(options(old))
  expect_identical(reference(y ~ A + site)$coefficients, expected)
  expect_identical(getOption("contrasts"), c("contr.sum", "contr.poly"))
})

test_that("a dot is the other columns, and a result prints", {
  fit <- reference(y ~ A + prog(. - event - time), historical)
  expect_named(fit$first_stage$coefficients, c("(Intercept)", "w1", "w2", "sitenorth", "sitesouth"))
  expect_output(print(fit), "Effect: difference, estimated")
})
