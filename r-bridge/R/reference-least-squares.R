# The design's row for a least-squares mean, as emmeans defines it.

# `design` is from learn_design(), and `rows` are all in one arm and at one visit.
least_squares_row <- function(design, rows, weights) {
  frame <- attr(design, "frame")(rows)
  terms <- attr(frame, "terms")
  variables <- as.list(attr(terms, "predvars"))[-1]
  is_number <- function(values) !is.factor(values) && is.numeric(unclass(values))
  is_factor <- !vapply(frame, is_number, TRUE)
  # A measurement is put at its mean. A column with two values is averaged over, like a factor.
  raw <- lapply(rows[columns_of(variables[!is_factor], rows)], function(values) {
    if (!is_number(values) || length(unique(na.omit(values))) <= 2) return(values)
    rep(mean(values, na.rm = TRUE), length(values))
  })
  axes <- c(frame[is_factor], raw)

  # Each cell takes each axis's value from some row. With equal weights, a term has a grid of its
  # own, since that of all the factors could be vast.
  cells <- list(matrix(seq_len(nrow(rows)), nrow(rows), length(axes)))
  if (weights == "equal") {
    examples <- lapply(unname(axes), function(axis) which(!duplicated(axis) & !is.na(axis)))
    in_term <- cbind(FALSE, attr(terms, "factors") > 0)
    cells <- lapply(asplit(in_term, 2), function(own) {
      used <- c(own[is_factor], names(raw) %in% columns_of(variables[own & !is_factor], rows))
      as.matrix(expand.grid(Map(head, examples, ifelse(used, nrow(rows), 1))))
    })
  }
  values <- Map(`[`, axes, asplit(do.call(rbind, cells), 2))
  factors <- seq_len(sum(is_factor))
  grid <- frame[rep(1, length(values[[1]])), , drop = FALSE]
  grid[is_factor] <- values[factors]
  for (j in which(!is_factor)) {
    grid[[j]] <- suppressWarnings(eval(variables[[j]], values[-factors], environment(terms)))
  }
  x <- attr(design, "matrix")(grid)
  if (weights == "proportional") return(colMeans(x))
  own <- outer(rep(seq_along(cells) - 1, vapply(cells, nrow, 0)), attr(x, "assign"), "==")
  colSums(x * own) / colSums(own)
}
