# A machine learner's score, from the `stack` of a model file.

stack_score <- function(stack, family, x) {
  link <- make.link(switch(family, binomial = "logit", poisson = "log", "identity"))
  is_bounded <- link$name != "identity"
  # make.link() would hold a mean away from 0 by itself.
  mean_at <- switch(link$name, logit = plogis, log = exp, identity)
  z <- x[, file_numbers(stack$columns) + 1, drop = FALSE]
  z <- round(scale(z, file_numbers(stack$centres), file_numbers(stack$scales)) * 1e7) / 1e7
  means <- lapply(stack$parts, function(part) {
    leaves <- Reduce(function(total, tree) total + tree_values(tree, z), part$trees, 0)
    if (part$kind == "forest") return(part$weight * leaves / length(part$trees))
    if (part$kind == "boosting") return(part$weight * mean_at(part$start + leaves))
    predictor <- part$intercept + drop(part_columns(part, z) %*% file_numbers(part$slopes))
    part$weight * mean_at(if (is_bounded) pmin(pmax(predictor, -100), 100) else predictor)
  })
  mean <- stack$centre + stack$scale * Reduce(`+`, means)
  if (is_bounded) mean <- pmax(mean, stack$floor)
  if (family == "binomial") mean <- pmin(mean, 1 - stack$floor)
  link$linkfun(mean)
}

tree_values <- function(tree, z) {
  tree <- lapply(tree, unlist)
  node <- rep(if (length(tree$feature)) 0 else -1, nrow(z))
  while (length(rows <- which(node >= 0))) {
    split <- node[rows] + 1
    goes_left <- z[cbind(rows, tree$feature[split] + 1)] <= tree$threshold[split]
    node[rows] <- ifelse(goes_left, tree$left[split], tree$right[split])
  }
  tree$leaves[-node]
}

part_columns <- function(part, z) {
  within <- function(j, low, high) pmin(pmax(z[, j], low), high)
  curves <- lapply(part$curves, function(curve) {
    knots <- file_numbers(curve$knots)
    ends <- range(knots)
    gaps <- diff(knots)[c(1, length(knots) - 1)]
    knots <- c(ends[1] - 3:1 * gaps[1], knots, ends[2] + 1:3 * gaps[2])
    3 * splines::splineDesign(knots, within(curve$feature + 1, ends[1], ends[2]))
  })
  held <- Map(within, seq_along(part$low), part$low, part$high)
  products <- lapply(seq_along(held), function(j) {
    held[[j]] * do.call(cbind, held[j:length(held)]) / 2
  })
  do.call(cbind, c(list(z), curves, products))
}
