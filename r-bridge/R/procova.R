# The front end: an R formula and data frames in, the Python package's analysis out.

procova <- function(formula, trial, historical = NULL, treatment = NULL, control = NULL,
                    family = "gaussian", learner = "linear", strata = NULL, center = NULL,
                    cov_type = NULL, hc = "HC0", missing = "drop", seed = 0) {
  formula <- as.formula(formula, env = parent.frame())
  frames <- Filter(Negate(is.null), list(trial = trial, historical = historical))
  if (is.null(trial) || !all(vapply(frames, is.data.frame, TRUE))) {
    stop("`trial` and `historical` must be data frames", call. = FALSE)
  }
  if (!is.null(strata) && !is.character(strata)) {
    stop('`strata` must name columns, as in strata = c("site", "sex")', call. = FALSE)
  }
  for (name in intersect(all.vars(formula), names(trial))) {
    if (!is.null(attr(trial[[name]], "contrasts"))) {
      warning("The contrasts set on `", name, "` are not used. Write C(", name, ", contr.sum) or ",
              "the like in the formula.", call. = FALSE)
    }
  }
  computed <- compute_own_calls(formula, frames)
  options <- list(
    treatment = treatment, control = if (is.factor(control)) as.character(control) else control,
    family = family_name(family), learner = learner, strata = if (length(strata)) as.list(strata),
    center = center, cov_type = cov_type, hc = hc, missing = missing, seed = seed
  )
  text <- deparse(computed$formula, width.cutoff = 500, backtick = TRUE, control = "digits17")
  fit <- ask_python(
    "fit",
    formula = enc2utf8(paste(text, collapse = " ")),
    trial = pack_frame(computed$frames$trial),
    historical = if (!is.null(historical)) pack_frame(computed$frames$historical),
    scope = pack_scope(computed$formula, unlist(lapply(computed$frames, names))),
    options = options
  )
  check_own_calls(computed, fit$treatment)
  by_row <- function(values) if (length(values)) setNames(unlist(values), unlist(fit$rows))
  terms <- unlist(fit$terms)
  square <- function(values) matrix(unlist(values), length(terms), dimnames = list(terms, terms))
  structure(class = "procova", list(
    call = match.call(),
    coefficients = setNames(unlist(fit$coefficients), terms),
    covariances = lapply(fit$covariances, square),
    cov_type = fit$cov_type,
    df = fit$df,
    nobs = fit$nobs,
    df.residual = fit$df_resid,
    residuals = by_row(fit$resid),
    fitted.values = by_row(fit$fitted),
    effect = unpack_table(fit$effect, "comparison"),
    summary = fit$summary,
    python = fit$python
  ))
}

family_name <- function(family) {
  if (is.function(family)) family <- family()
  if (!inherits(family, "family")) return(family)
  canonical <- c(gaussian = "identity", binomial = "logit", poisson = "log")
  if (!identical(unname(canonical[family$family]), family$link)) {
    stop("`family` must be gaussian, binomial or poisson, with its default link", call. = FALSE)
  }
  family$family
}

treatment_effect <- function(fit, ...) python_table(fit, "effect", "comparison", list(...))

arm_means <- function(fit, ...) python_table(fit, "means", "arm", list(...))

python_table <- function(fit, method, label, options) {
  if (!inherits(fit, "procova")) stop("`fit` must come from procova()", call. = FALSE)
  if (reticulate::py_is_null_xptr(fit$python)) {
    stop("This fit was restored from a file, without its Python part. Fit it again.", call. = FALSE)
  }
  if (sum(nzchar(names(options))) < length(options)) {
    stop("Name each option, as in contrast = \"ratio\"", call. = FALSE)
  }
  unpack_table(ask_python("table", fit = fit$python, method = method, options = options), label)
}
