# The second stage. The closed forms of the Python package are not used here: every derivative
# of the estimating equations is taken numerically, as in Theorem 1 of Seya and Taguri (2026).

# The complex step subtracts nothing, so it is exact to rounding.
derivative <- function(f, at) {
  step <- function(j) Im(f(at + 1e-100i * (seq_along(at) == j))) / 1e-100
  matrix(sapply(seq_along(at), step), ncol = length(at))
}

# A design is linear in the score, so two values of the score give it for all.
designs_given_score <- function(design, data, treatment) {
  given_score <- function(frame) {
    at <- lapply(0:1, function(value) design(replace(frame, ".prog", value)))
    function(score) at[[1]] + (at[[2]] - at[[1]]) * score
  }
  assigned <- lapply(levels(data$.arm), function(level) {
    everyone <- rep(match(level, data$.arm), nrow(data))
    data[c(".arm", treatment)] <- data[everyone, c(".arm", treatment)]
    given_score(data)
  })
  list(observed = given_score(data), assigned = assigned)
}

regression_analysis <- function(y, data, treatment, design, offset, family, model, center, hc,
                                stratum, exposure = NULL, scheme = NULL) {
  n <- length(y)
  arm <- data$.arm
  w <- if (is.null(scheme$weights)) 1 else scheme$weights
  inverse_link <- switch(family,
    gaussian = identity, binomial = function(eta) 1 / (1 + exp(-eta)), poisson = exp
  )
  centred <- function(score) if (center) score - mean(w * score) else score
  score <- centred(if (is.null(data$.prog)) numeric(n) else data$.prog)

  designs <- designs_given_score(design, data, treatment)
  observed <- designs$observed
  assigned <- designs$assigned
  to_exposure <- if (is.null(exposure)) 1 else exposure / exp(offset)
  had <- if (family == "poisson") exp(offset) else 1
  second <- fit_model(observed(score), y, offset, family, scheme$weights)
  if (any(signs <- separated(second$fit))) {
    offset <- offset + 300 * attr(signs, "towards")
    second <- fit_the_rest(observed(score), y, offset, family, !signs, scheme$weights)
  }
  gamma <- second$gamma
  fitted_mean <- function(x, gamma) inverse_link(drop(second$rotate(x) %*% gamma) + offset)
  predictions <- function(gamma, score) {
    plain <- sapply(assigned, function(x) fitted_mean(x(score), gamma) * to_exposure)
    if (is.null(scheme$shift)) return(plain)
    residual <- y - fitted_mean(observed(score), gamma)
    plain + had * to_exposure * cell_rates(residual, had, arm, scheme$shift)
  }
  estimates <- function(gamma, score) c(second$back %*% gamma, colMeans(w * predictions(gamma, score)))
  equations <- function(score) {
    colSums(second$rotate(observed(score)) * w * (y - fitted_mean(observed(score), gamma)))
  }

  residual <- y - fitted_mean(observed(score), gamma)
  is_classical <- hc == "classical"
  inflation <- switch(hc,
    HC0 = 1, classical = 1, HC1 = sqrt(n / (n - length(gamma))),
    HC2 = 1 / sqrt(1 - hatvalues(second$fit)), HC3 = 1 / (1 - hatvalues(second$fit))
  )
  if (is.null(scheme$cluster)) {
    bread <- sandwich::bread(second$fit) / n
    on_gamma <- (sandwich::estfun(second$fit) * inflation) %*% bread
    plain <- suppressWarnings(sandwich::vcovHC(second$fit, if (is_classical) "HC0" else hc))
    stopifnot(all.equal(c(crossprod(on_gamma)), c(plain)))
  } else {
    variance <- get(family)()$variance(y - residual)
    z <- second$rotate(observed(score)) * sqrt(w * variance)
    bread <- solve(crossprod(z))
    robust <- cluster_robust(z, residual * sqrt(w / pmax(variance, 1e-30)), hc, scheme)
    on_gamma <- robust$influence
  }

  # How the estimates move with anything that moves the score, directly and through the fit.
  by_gamma <- derivative(function(gamma) estimates(gamma, score), gamma)
  through_score <- function(score_at, at) {
    derivative(function(value) estimates(gamma, score_at(value)), at) +
      by_gamma %*% bread %*% derivative(function(value) equations(score_at(value)), at)
  }
  predicted <- predictions(gamma, score)
  means <- setNames(colMeans(w * predicted), levels(arm))
  beta <- seq_along(gamma)
  influence <- on_gamma %*% t(by_gamma)
  influence[, -beta] <- if (is.null(scheme$shift)) {
    influence[, -beta] + w * sweep(predicted, 2, means) / n
  } else {
    through_fit <- influence[, -beta] * isTRUE(scheme$has_exposure)
    shifted_influence(
      predicted, residual, inflation, arm, scheme$shift, had, had * to_exposure, through_fit
    )
  }
  if (center) {
    influence <- influence + outer(w * score / n, c(through_score(function(m) score - m, 0)))
  }
  if (!is.null(scheme$cluster)) influence <- scheme$parts %*% rowsum(influence, scheme$cluster)
  if (!is.null(stratum)) {
    influence <- apply(influence, 2, function(u) u - ave(u, stratum, arm) + ave(u, stratum))
  }
  covariances <- list(fixed = crossprod(influence))
  if (is_classical) covariances$fixed <- by_gamma %*% vcov(second$fit) %*% t(by_gamma)
  if (!is.null(model$theta_vcov)) {
    by_theta <- through_score(function(theta) centred(drop(model$w %*% theta)), model$theta)
    covariances$estimated <- covariances$fixed + by_theta %*% model$theta_vcov %*% t(by_theta)
    if (!is.null(scheme$cluster) && !is.null(model$on_theta)) {
      # A cluster in both samples moves the estimates through each at once.
      past <- model$on_theta[match(levels(scheme$cluster), rownames(model$on_theta)), , drop = FALSE]
      through_history <- replace(past, is.na(past), 0) %*% t(by_theta)
      covariances$estimated <- covariances$estimated + crossprod(influence + through_history) -
        crossprod(influence) - crossprod(through_history)
    }
  }

  df <- if (family == "gaussian") n - length(gamma) else Inf
  if (!is.null(scheme$cluster)) df <- function(rows) robust$wishart(rows %*% by_gamma)
  ye <- if (is.null(scheme$cluster) && hc == "HC0") ye_covariance(y, predicted, arm, stratum)
  regression_results(drop(second$back %*% gamma), means, covariances, family, df, ye)
}

# Each covariance is of the coefficients and then the means, and so is a gradient that `df` takes,
# if it is a function. `ye` is one more covariance of the means, with normal intervals.
regression_results <- function(coefficients, means, covariances, family, df, ye = NULL) {
  beta <- seq_along(coefficients)
  every <- diag(length(beta) + length(means))
  df_for <- function(part) {
    if (is.function(df)) function(rows) df(rows %*% every[part, , drop = FALSE]) else df
  }
  of_means <- lapply(covariances, function(v) v[-beta, -beta])
  means_df <- rep(c(df_for(-beta)), length(of_means))
  if (!is.null(ye)) {
    of_means$ye <- ye
    means_df <- c(means_df, Inf)
  }
  own <- list(
    coefficients = coefficients,
    vcov = lapply(covariances, function(v) v[beta, beta]),
    df = df_of(df_for(beta), diag(length(beta)))
  )
  c(own, means_results(means, of_means, means_df, family))
}

# Ye, Bannick, Yi and Shao (2023), with the score taken as fixed.
ye_covariance <- function(y, predicted, arm, stratum) {
  share <- c(prop.table(table(arm)))
  q <- t(sapply(levels(arm), function(a) cov(y[arm == a], predicted[arm == a, ])))
  sigma <- cov(predicted)
  total <- diag(c(tapply(y, arm, var) - 2 * diag(q) + diag(sigma)) / share) + q + t(q) - sigma
  residual <- y - predicted[cbind(seq_along(y), as.integer(arm))]
  for (z in levels(stratum)) {
    r <- diag(c(tapply(residual[stratum == z], arm[stratum == z], mean)) / share)
    total <- total - mean(stratum == z) * r %*% (diag(share) - outer(share, share)) %*% r
  }
  unname(total) / length(y)
}
