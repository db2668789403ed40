# Methods for a fit. They need no Python, so they also work on a fit that was saved.

print.procova <- function(x, digits = max(3, getOption("digits") - 3), ...) {
  refuse_extras(...)
  cat("Call:\n", paste(deparse(x$call), collapse = "\n"), "\n\nTreatment effect:\n", sep = "")
  print(x$effect, digits = digits, row.names = FALSE)
  cat("\nCoefficients:\n")
  print(coef(x), digits = digits)
  invisible(x)
}

summary.procova <- function(object, ...) {
  refuse_extras(...)
  parts <- list(text = object$summary, effect = object$effect, coefficients = tidy(object))
  structure(parts, class = "summary.procova")
}

print.summary.procova <- function(x, ...) {
  cat(x$text, "\n", sep = "")
  invisible(x)
}

coef.procova <- function(object, ...) object$coefficients

nobs.procova <- function(object, ...) object$nobs

vcov.procova <- function(object, cov_type = object$cov_type, complete = TRUE, ...) {
  refuse_extras(...)
  if (!identical(cov_type %in% names(object$covariances), TRUE)) {
    choices <- paste0('"', names(object$covariances), '"', collapse = " or ")
    stop("For this fit, `cov_type` must be ", choices, call. = FALSE)
  }
  object$covariances[[cov_type]]
}

confint.procova <- function(object, parm, level = 0.95, cov_type = object$cov_type, ...) {
  refuse_extras(...)
  if (!(is.numeric(level) && length(level) == 1 && isTRUE(level > 0 && level < 1))) {
    stop("The confidence level must be between 0 and 1, such as 0.95", call. = FALSE)
  }
  tails <- c(1 - level, 1 + level) / 2
  limits <- coef(object) + outer(sqrt(diag(vcov(object, cov_type))), qt(tails, object$df))
  colnames(limits) <- paste(format(100 * tails, trim = TRUE, digits = 3), "%")
  if (missing(parm)) limits else limits[parm, , drop = FALSE]
}

tidy.procova <- function(x, conf.int = TRUE, conf.level = 0.95, exponentiate = FALSE,
                         cov_type = x$cov_type, ...) {
  refuse_extras(...)
  std_error <- sqrt(diag(vcov(x, cov_type)))
  limits <- confint(x, level = conf.level, cov_type = cov_type)
  table <- data.frame(
    term = names(coef(x)),
    estimate = coef(x),
    std.error = std_error,
    statistic = coef(x) / std_error,
    p.value = 2 * pt(-abs(coef(x) / std_error), x$df),
    conf.low = limits[, 1],
    conf.high = limits[, 2],
    row.names = NULL
  )
  on_estimates <- c("estimate", "conf.low", "conf.high")
  if (exponentiate) table[on_estimates] <- exp(table[on_estimates])
  if (conf.int) table else table[1:5]
}

# A misspelt option would otherwise vanish into the dots, and leave the default's numbers.
refuse_extras <- function(...) {
  if (...length()) {
    stop("Unknown argument: ", paste(names(list(...)), collapse = ", "), call. = FALSE)
  }
}
