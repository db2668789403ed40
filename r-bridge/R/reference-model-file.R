# The score of a model file, from the file's own numbers. See "Model files" in the manual.

read_model_file <- function(lines) jsonlite::parse_json(paste(lines, collapse = ""))

# JSON has no infinity, so the file spells it.
file_numbers <- function(values) {
  vapply(values, function(value) as.numeric(if (is.list(value)) value$number else value), 0)
}

file_matrix <- function(rows) do.call(rbind, lapply(rows, file_numbers))

# `terms` is the file's right-hand side with v1, v2, ... for its variables, and `variables` has
# their expressions in R's spelling. `columns` has the data's names for the file's columns.
locked_reference <- function(file, terms, variables, columns, redundant) {
  env <- formula_scope(terms)
  terms <- right_side(terms[[2]], env, NULL)$terms
  variables <- lapply(as.list(variables), with_learned, file$learned)
  fills <- Filter(Negate(is.null), setNames(lapply(file$columns, `[[`, "fill"), columns))
  # The mean of f over the design's rows for each row of `new`: one, unless a level is new.
  averaged <- function(new, f) {
    values <- Map(file_variable, variables, file$variables, MoreArgs = list(data = new, env = env))
    row <- seq_len(nrow(new))
    codes <- lapply(values, function(value) if (is.factor(value)) as.integer(value))
    for (j in if (identical(file$unseen, "average")) which(lengths(codes) > 0)) {
      is_new <- is.na(codes[[j]])
      copies <- rep(seq_along(row), ifelse(is_new, nlevels(values[[j]]), 1))
      row <- row[copies]
      codes <- lapply(codes, `[`, copies)
      codes[[j]][is_new[copies]] <- seq_len(nlevels(values[[j]]))
    }
    x <- file_design(terms, file, values, codes, row)
    if (anyNA(x)) stop("a row lacks a covariate, or has a level that the model file lacks")
    rowsum(f(x[, setdiff(seq_len(ncol(x)), redundant), drop = FALSE]), row) / tabulate(row)
  }
  model <- list(
    coefficients = NULL, vcov = NULL, nobs = file$nobs,
    covariates = variables, fills = fills
  )
  structure(c(model, file_rule(file, averaged)), class = "prognostic_reference")
}

file_rule <- function(file, averaged) {
  if (!is.null(file$stack)) {
    score <- function(x) cbind(stack_score(file$stack, file$family, x))
    return(list(theta = 1, design = function(new) averaged(new, score)))
  }
  centred <- function(x) sweep(x, 2, file_numbers(file$centred$centres))
  list(
    theta = file_numbers(file$centred$coefficients),
    theta_vcov = tcrossprod(file_matrix(file$centred$covariance_root)),
    design = function(new) averaged(new, centred)
  )
}

# One model from that of each visit. A row's design is 0 in the other visits' columns.
locked_by_visit <- function(file, visit, models) {
  model <- models[[length(models)]]
  model$theta <- unlist(lapply(models, `[[`, "theta"))
  roots <- lapply(file$covariance_roots, file_matrix)
  if (length(roots)) model$theta_vcov <- tcrossprod(do.call(rbind, roots))
  model$design <- function(new) {
    own <- level_codes(new[[visit]], unlist(file$visits$levels))
    do.call(cbind, Map(function(each, k) each$design(new) * (own == k), models, seq_along(models)))
  }
  model
}

# Write into each call marked learned(call, k) the k-th thing that the file has learned. A factor's
# contrasts are in the file too, so the call that sets them is dropped.
with_learned <- function(variable, learned) {
  rewrite(variable, function(part) {
    if (is_call_to(part, "C")) return(part[[2]])
    if (is_call_to(part, "relevel")) part[[1]] <- quote(relevel_if_present)
    if (!is_call_to(part, "learned")) return(part)
    state <- learned[[part[[3]]]]
    part <- part[[2]]
    if (is_call_to(part, "factor") && is_call_to(part[[2]], c("factor", "ordered"))) {
      if (length(part) == 2) part <- part[[2]]
    }
    if (is_call_to(part, c("ns", "bs"))) {
      part <- match.call(getExportedValue("splines", deparse(part[[1]])), part)
      part$df <- NULL
      part$knots <- file_numbers(state$knots)
      part$Boundary.knots <- file_numbers(state$boundary)
      return(part)
    }
    if (is_call_to(part, "poly")) {
      coefs <- list(alpha = file_numbers(state$alpha), norm2 = c(1, file_numbers(state$norms2)))
      unit <- bquote(c(.(match.call(poly, part)$x) - .(state$center)) / .(state$scale))
      return(call("poly", unit, degree = length(coefs$alpha), coefs = coefs))
    }
    if (is_call_to(part, "scale")) {
      return(call("scale", match.call(scale, part)$x, state$center, state$scale))
    }
    if (is_call_to(part, "cut")) {
      part <- match.call(cut.default, part)
      part[[1]] <- quote(cut_as_named_in_files)
      part$breaks <- file_numbers(state$breaks)
      return(part)
    }
    is_ordered <- is_call_to(part, "ordered")
    part <- match.call(factor, replace(part, 1, list(quote(factor))))
    if (is_ordered) part$ordered <- TRUE
    part$x <- call("level_codes", part$x, unlist(state$levels))
    part$levels <- seq_along(state$levels)
    part
  })
}

relevel_if_present <- function(x, ref) if (ref %in% levels(x)) relevel(x, ref) else x

cut_as_named_in_files <- function(x, breaks, labels = NULL, include.lowest = FALSE, right = TRUE) {
  if (is.null(labels)) {
    ends <- tolower(sprintf("%.12g", breaks))
    last <- length(ends) - 1
    opening <- rep(if (right) "(" else "[", last)
    closing <- rep(if (right) "]" else ")", last)
    if (include.lowest && right) opening[1] <- "["
    if (include.lowest && !right) closing[last] <- "]"
    labels <- paste0(opening, ends[-(last + 1)], ",", ends[-1], closing)
  }
  cut(x, breaks, labels, include.lowest, right)
}

# Each value's position among the file's levels, in which 1, "1" and TRUE are one level.
level_codes <- function(values, levels) {
  loosely <- function(x) {
    x <- gsub("\\b(FALSE|False)\\b", "0", gsub("\\b(TRUE|True)\\b", "1", as.character(x)))
    number <- suppressWarnings(as.numeric(x))
    ifelse(is.na(number), x, sprintf("%.15g", number))
  }
  exact <- match(as.character(values), as.character(levels))
  if (is.character(levels) && is.character(values)) return(exact)
  ifelse(is.na(exact), match(loosely(values), loosely(levels)), exact)
}

# A matrix, or a factor with the file's levels that is NA where a level is new.
file_variable <- function(variable, entry, data, env) {
  variable <- rewrite(variable, function(part) {
    record <- if (is_call_to(part, "is.na")) record_of(deparse(part[[2]])[1])
    if (isTRUE(record %in% names(data))) as.name(record) else part
  })
  value <- suppressWarnings(eval(variable, data, env))
  if (is.null(entry$levels)) return(matrix(as.numeric(value), nrow(data)))
  factor(level_codes(value, unlist(entry$levels)), seq_along(entry$levels))
}

# The design's columns, in which a term's first variable changes fastest.
file_design <- function(terms, file, values, codes, row) {
  needs_constant <- !attr(terms, "intercept")
  block <- function(j, is_full) {
    if (is.null(codes[[j]])) return(values[[j]][row, , drop = FALSE])
    size <- nlevels(values[[j]])
    is_full <- is_full || needs_constant || (!is.null(file$stack) && size > 2)
    needs_constant <<- FALSE
    coding <- if (is_full) diag(size) else if (size == 1) matrix(0, 1, 0) else switch(
      file$variables[[j]]$contrast,
      treatment = contr.treatment(size), sum = contr.sum(size), helmert = contr.helmert(size),
      poly = contr.poly(size), diff = get("successive_differences", environment(terms))(size)
    )
    coding[codes[[j]], , drop = FALSE]
  }
  product <- function(a, b) {
    a[, rep(seq_len(ncol(a)), ncol(b)), drop = FALSE] *
      b[, rep(seq_len(ncol(b)), each = ncol(a)), drop = FALSE]
  }
  uses <- attr(terms, "factors")
  position <- as.integer(sub("v", "", rownames(uses)))
  blocks <- lapply(seq_len(ncol(uses)), function(term) {
    within <- uses[, term] > 0
    Reduce(product, Map(block, position[within], uses[within, term] == 2))
  })
  unname(do.call(cbind, c(if (attr(terms, "intercept")) list(rep(1, length(row))), blocks)))
}
