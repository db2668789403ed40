# Tables of estimates with 95% intervals, and contrasts of arm means.

# Ye's variance can be negative, and then there is no standard error.
standard_errors <- function(covariance) sqrt(ifelse(diag(covariance) > 0, diag(covariance), NA))

# For a ratio, `estimate` and `std_error` come in on the log scale.
wald_table <- function(estimate, std_error, df, is_ratio, labels) {
  back <- if (is_ratio) exp else identity
  reach <- qt(0.975, df) * std_error
  data.frame(
    estimate = back(estimate),
    std_error = std_error * if (is_ratio) exp(estimate) else 1,
    statistic = estimate / std_error,
    p_value = 2 * pt(-abs(estimate / std_error), df),
    conf_low = back(estimate - reach),
    conf_high = back(estimate + reach),
    row.names = make.unique(labels)
  )
}

estimate_tables <- function(estimate, covariances, df) {
  table <- function(covariance, df) {
    wald_table(estimate, standard_errors(covariance), df, FALSE, names(estimate))
  }
  Map(table, covariances, df)
}

# Every pair of arms, for each contrast that suits the family and each covariance.
all_effects <- function(means, covariances, df, family) {
  scales <- list(difference = identity, ratio = log, odds_ratio = function(m) log(m / (1 - m)))
  pairs <- which(lower.tri(diag(length(means))), arr.ind = TRUE)
  labels <- paste(names(means)[pairs[, 1]], "vs", names(means)[pairs[, 2]])
  effects <- list()
  for (contrast in names(scales)[switch(family, gaussian = 1, poisson = 1:2, binomial = 1:3)]) {
    compare <- function(m) scales[[contrast]](m[pairs[, 1]]) - scales[[contrast]](m[pairs[, 2]])
    gradient <- derivative(compare, means)
    for (i in seq_along(covariances)) {
      std_error <- standard_errors(gradient %*% covariances[[i]] %*% t(gradient))
      effects[[paste(contrast, names(covariances)[i], sep = ", ")]] <-
        wald_table(compare(means), std_error, df[i], contrast != "difference", labels)
    }
  }
  effects
}

joint_p_value <- function(covariance, df, means) {
  from_control <- cbind(-1, diag(length(means) - 1))
  gaps <- from_control %*% means
  chi_square <- sum(gaps * solve(from_control %*% covariance %*% t(from_control), gaps))
  pf(chi_square / length(gaps), length(gaps), df, lower.tail = FALSE)
}
