# The negative binomial, and the Mantel-Haenszel risk difference.

# Maximum likelihood on orthonormal columns z, from the Poisson fit's coefficients.
fit_negative_binomial <- function(z, y, offset, gamma) {
  mean_at <- function(gamma) exp(drop(z %*% gamma) + offset)
  log_likelihood <- function(gamma, theta) {
    m <- mean_at(gamma)
    if (is.infinite(theta)) return(sum(y * log(m + (y == 0)) - m))
    sum(lgamma(y + theta) - lgamma(theta) + y * log((m + (y == 0)) / (m + theta)) -
      theta * log1p(m / theta))
  }
  best_gamma <- function(theta) {
    equations <- function(g) colSums(z * (y - mean_at(g)) / (1 + mean_at(g) / theta))
    for (i in 1:200) {
      step <- -solve(derivative(equations, gamma), equations(gamma))
      size <- max(abs(z %*% step))
      gamma <- gamma + step / max(1, 2 * size)
      if (size < 1e-10) break
    }
    gamma
  }
  grid <- 10^seq(-2, 3, 0.5)
  best <- grid[which.max(sapply(grid, function(t) log_likelihood(best_gamma(t), t)))]
  is_poisson <- sum((y - mean_at(gamma))^2 - y) <= 0 &&
    log_likelihood(gamma, Inf) >= log_likelihood(best_gamma(best), best)
  if (is_poisson) return(list(gamma = gamma, theta = Inf))
  slope <- function(log_theta) {
    theta <- exp(log_theta)
    m <- mean_at(best_gamma(theta))
    # For whole numbers the digammas' difference is a sum, which keeps more digits.
    rising <- digamma(y + theta) - digamma(theta)
    if (all(y == round(y)) && max(y) < 1e6) rising <- cumsum(c(0, 1 / (theta + 0:max(y))))[y + 1]
    theta * sum(rising - log1p(m / theta) + (m - y) / (theta + m))
  }
  theta <- exp(uniroot(slope, log(best) + c(-1, 1), extendInt = "downX", tol = 1e-13)$root)
  list(gamma = best_gamma(theta), theta = theta)
}

negative_binomial_analysis <- function(y, data, treatment, design, offset, center, hc, stratum,
                                       covariance_of, exposure = NULL, scheme = NULL) {
  n <- length(y)
  arm <- data$.arm
  if (center) data$.prog <- data$.prog - mean(data$.prog)
  had <- exp(offset)
  wanted <- if (is.null(exposure)) had else rep(exposure, n)
  poisson <- fit_model(design(data), y, offset, "poisson")
  limit <- numeric(n)
  if (any(signs <- separated(poisson$fit))) {
    limit <- 300 * attr(signs, "towards")
    poisson <- fit_the_rest(design(data), y, offset + limit, "poisson", !signs)
  }
  z <- poisson$rotate(design(data))
  fit <- fit_negative_binomial(z, y, offset + limit, poisson$gamma)
  if (is.infinite(fit$theta)) {
    return(c(theta = Inf, regression_analysis(
      y, data, treatment, design, offset, "poisson", NULL, center, hc, stratum, exposure, scheme
    )))
  }
  gamma <- fit$gamma
  m <- exp(drop(z %*% gamma) + offset + limit)
  spread <- 1 + m / fit$theta
  bread <- solve(crossprod(z * sqrt(m / spread)))
  h <- m / spread * rowSums((z %*% bread) * z)
  errors <- switch(hc,
    HC0 = y - m, HC1 = (y - m) * sqrt(n / (n - ncol(z))), HC2 = (y - m) / sqrt(1 - h),
    HC3 = (y - m) / (1 - h), classical = sqrt(m * spread)
  )
  on_gamma <- (z * errors / spread) %*% bread
  on_beta <- on_gamma %*% t(poisson$back)
  if (center && hc != "classical") {
    # The design is linear in the score, so this is its derivative in the score's mean.
    moved <- poisson$rotate(design(replace(data, ".prog", data$.prog - 1))) - z
    pull <- colSums((moved * (y - m) - z * m * drop(moved %*% gamma)) / spread)
    on_beta <- on_beta + outer(data$.prog / n, drop(poisson$back %*% bread %*% pull))
  }

  inflation <- switch(hc,
    HC0 = 1, HC1 = sqrt(n / (n - ncol(z))), HC2 = 1 / sqrt(1 - h), HC3 = 1 / (1 - h)
  )
  each <- lapply(levels(arm), function(level) {
    own <- arm == level
    data[c(".arm", treatment)] <- data[rep(match(level, arm), n), c(".arm", treatment)]
    assigned <- poisson$rotate(design(data))
    rates <- function(gamma) exp(drop(assigned %*% gamma) + limit)
    if (!is.null(scheme$shift)) {
      residual <- function(gamma) y - exp(drop(z %*% gamma) + offset + limit)
      shifted <- function(gamma) {
        wanted * (rates(gamma) + cell_rates(residual(gamma), had, arm, scheme$shift)[, level])
      }
      through_fit <- on_gamma %*% t(derivative(function(g) mean(shifted(g)), gamma))
      influence <- shifted_influence(
        matrix(shifted(gamma), n, nlevels(arm)), y - m, inflation, arm, scheme$shift, had, wanted,
        c(through_fit) * scheme$has_exposure
      )
      return(list(predicted = shifted(gamma), influence = influence[, match(level, levels(arm))]))
    }
    shift <- function(gamma) sum((y - had * rates(gamma))[own]) / sum(had[own])
    predicted <- function(gamma) wanted * (rates(gamma) + shift(gamma))
    estimate <- function(gamma) mean(predicted(gamma))
    by_chance <- function(gamma) mean(wanted) * (mean(rates(gamma)) - mean(rates(gamma)[own]))
    direct <- own * mean(wanted) / sum(had[own])
    if (hc == "classical") {
      influence <- direct * errors + on_gamma %*% t(derivative(estimate, gamma))
    } else {
      influence <- direct * inflation * (y - had * predicted(gamma) / wanted) +
        (predicted(gamma) - estimate(gamma)) / n +
        on_gamma %*% t(derivative(function(g) estimate(g) - by_chance(g), gamma))
    }
    list(predicted = predicted(gamma), influence = c(influence))
  })
  predicted <- sapply(each, `[[`, "predicted")
  means <- setNames(colMeans(predicted), levels(arm))
  covariances <- list(fixed = covariance_of(sapply(each, `[[`, "influence")))
  if (hc == "HC0") covariances$ye <- ye_covariance(y, predicted, arm, stratum)
  df <- rep(Inf, length(covariances))
  own <- list(
    theta = fit$theta,
    coefficients = drop(poisson$back %*% gamma),
    vcov = list(fixed = covariance_of(on_beta)),
    df = Inf
  )
  c(own, means_results(means, covariances, df, "poisson"))
}

# Every pair of arms, stratum by stratum, with the variance for the average treatment effect.
mantel_haenszel_table <- function(y, arm, stratum) {
  pairs <- which(lower.tri(diag(nlevels(arm))), arr.ind = TRUE)
  each <- apply(pairs, 1, function(pair) {
    two <- factor(arm, levels(arm)[pair])
    sizes <- table(stratum, two)
    both <- sizes[, 1] > 0 & sizes[, 2] > 0
    risks <- tapply(y, list(stratum, two), mean)[both, , drop = FALSE]
    spreads <- tapply(y, list(stratum, two), function(own) if (length(own) > 1) var(own) else 0)
    sizes <- sizes[both, , drop = FALSE]
    n <- rowSums(sizes)
    w <- sizes[, 1] / n * sizes[, 2]
    gaps <- risks[, 1] - risks[, 2]
    estimate <- weighted.mean(gaps, w)
    v <- rowSums(spreads[both, , drop = FALSE] / sizes)
    q <- prod(colSums(sizes) / sum(n))
    total <- w^2 * v + q^2 * n * (gaps^2 - v - estimate^2) +
      q * (n - 1) / n * (n - 1 - (4 * n - 6) * q) * ((gaps - estimate)^2 - v)
    c(estimate, suppressWarnings(sqrt(sum(total))) / sum(w))
  })
  labels <- paste(levels(arm)[pairs[, 1]], "vs", levels(arm)[pairs[, 2]])
  wald_table(each[1, ], each[2, ], Inf, FALSE, labels)
}
