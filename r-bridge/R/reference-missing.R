# Doubly robust weighting for a missing outcome. All the estimating equations are stacked, and
# differentiated numerically.

# Each arm's model for being observed. Rows that it separates keep their limit of 0 or 1.
chance_models <- function(x, seen, arm) {
  fit_arm <- function(rows) {
    if (length(unique(seen[rows])) < 2) return(NULL)
    own <- structure(cbind(1, x[rows, , drop = FALSE]), assign = c(0, seq_len(ncol(x))))
    model <- fit_model(own, as.numeric(seen[rows]), numeric(length(rows)), "binomial")
    if (any(apart <- separated(model$fit))) return(fit_arm(rows[!apart]))
    list(rows = rows, rotate = function(x) model$rotate(cbind(1, x[rows, , drop = FALSE])), at = model$gamma)
  }
  Filter(Negate(is.null), lapply(split(seq_along(arm), arm), fit_arm))
}

weighted_analysis <- function(y, data, treatment, design, offset, family, model, center, hc,
                              covariance_of, exposure) {
  n <- length(y)
  seen <- !is.na(y)
  y[!seen] <- 0
  logistic <- function(eta) 1 / (1 + exp(-eta))
  inverse_link <- switch(family, gaussian = identity, binomial = logistic, poisson = exp)
  centred <- function(score) if (center) score - mean(score) else score
  score <- centred(if (is.null(data$.prog)) numeric(n) else data$.prog)
  designs <- designs_given_score(design, data, treatment)
  x <- designs$observed(score)
  chances <- chance_models(x, seen, data$.arm)
  second <- fit_model(structure(x[seen, , drop = FALSE], assign = attr(design(data), "assign")), y[seen], offset[seen], family)
  beta <- seq_along(second$gamma)
  owner <- rep(c(0, seq_along(chances)), lengths(c(list(beta), lapply(chances, `[[`, "at"))))

  fitted_mean <- function(x, values) inverse_link(drop(second$rotate(x) %*% values[beta]) + offset)
  chance <- function(values, x) {
    p <- rep(1, n) + 0 * values[1] + 0 * x[1, 1]
    for (i in seq_along(chances)) {
      p[chances[[i]]$rows] <- logistic(drop(chances[[i]]$rotate(x) %*% values[owner == i]))
    }
    p
  }
  by_row <- function(values, score) {
    x <- designs$observed(score)
    p <- chance(values, x)
    of_chances <- lapply(chances, function(each) {
      part <- matrix(0, n, length(each$at))
      part[each$rows, ] <- each$rotate(x) * (seen - p)[each$rows]
      part
    })
    do.call(cbind, c(list(second$rotate(x) * seen / p * (y - fitted_mean(x, values))), of_chances))
  }
  slope_at <- function(values) derivative(function(v) colSums(by_row(v, score)), values)
  values <- c(second$gamma, unlist(lapply(chances, `[[`, "at")))
  for (step in 1:12) values <- values - solve(slope_at(values), colSums(by_row(values, score)))

  to_exposure <- if (is.null(exposure)) 1 else exposure / exp(offset)
  predictions <- function(values, score) {
    sapply(designs$assigned, function(x) fitted_mean(x(score), values) * to_exposure)
  }
  estimates <- function(v, score) c(second$back %*% v[beta], colMeans(predictions(v, score)))
  through_fit <- -derivative(function(v) estimates(v, score), values) %*% solve(slope_at(values))
  through_score <- function(score_at, at) {
    derivative(function(value) estimates(values, score_at(value)), at) +
      through_fit %*% derivative(function(value) colSums(by_row(values, score_at(value))), at)
  }
  mu <- fitted_mean(x, values)
  variance <- switch(family, gaussian = 1, binomial = mu * (1 - mu), poisson = mu)
  leverage <- hat(second$rotate(x) * sqrt(seen / chance(values, x) * variance), intercept = FALSE)
  inflation <- switch(hc,
    HC0 = 1, HC1 = sqrt(sum(seen) / (sum(seen) - length(beta))),
    HC2 = 1 / sqrt(1 - leverage), HC3 = 1 / (1 - leverage)
  )
  parts <- by_row(values, score)
  parts[, beta] <- parts[, beta] * inflation
  predicted <- predictions(values, score)
  sampled <- cbind(matrix(0, n, length(beta)), scale(predicted, scale = FALSE) / n)
  influence <- parts %*% t(through_fit) + sampled
  if (center) influence <- influence + outer(score / n, c(through_score(function(m) score - m, 0)))
  covariances <- list(fixed = covariance_of(influence))
  if (!is.null(model$theta_vcov)) {
    by_theta <- through_score(function(theta) centred(drop(model$w %*% theta)), model$theta)
    covariances$estimated <- covariances$fixed + by_theta %*% model$theta_vcov %*% t(by_theta)
  }

  means <- setNames(colMeans(predicted), levels(data$.arm))
  df <- if (family == "gaussian") sum(seen) - length(beta) else Inf
  regression_results(drop(second$back %*% values[beta]), means, covariances, family, df)
}
