# The mixed model. nlme::gls() finds the covariance of the visits. The Python package's closed
# forms are not used: each derivative, of the likelihood or of an estimate, is taken numerically.

# A structure in the parameters of SAS: from a matrix to them, and back.
covariance_structure <- function(name, size) {
  lag <- abs(outer(seq_len(size), seq_len(size), "-"))
  lower <- lower.tri(lag, diag = TRUE)
  scaled <- function(v, r) sqrt(outer(v, v)) * r
  own <- seq_len(size)
  first <- function(s, lags) cov2cor(s)[1, 1 + lags]
  switch(name,
    us = list(pack = function(s) s[lower], unpack = function(p) {
      s <- replace(lag * 0, lower, p)
      s + t(s) - diag(diag(s))
    }),
    toep = list(pack = function(s) s[1, ], unpack = toeplitz),
    cs = list(pack = function(s) s[1, 1:2], unpack = function(p) ifelse(lag == 0, p[1], p[2])),
    ar1 = list(pack = function(s) c(s[1, 1], first(s, 1)), unpack = function(p) p[1] * p[2]^lag),
    toeph = list(
      pack = function(s) c(diag(s), first(s, seq_len(size - 1))),
      unpack = function(p) scaled(p[own], toeplitz(c(1, p[-own])))
    ),
    ar1h = list(
      pack = function(s) c(diag(s), first(s, 1)), unpack = function(p) scaled(p[own], p[-own]^lag)
    ),
    csh = list(
      pack = function(s) c(diag(s), first(s, 1)),
      unpack = function(p) scaled(p[own], p[-own]^(lag > 0))
    )
  )
}

gls_covariance <- function(x, y, id, time, name, reml) {
  size <- max(time)
  form <- ~ time | id
  correlation <- switch(sub("h$", "", name),
    us = nlme::corSymm(form = form), toep = nlme::corARMA(form = form, p = size - 1),
    ar1 = nlme::corARMA(form = form, p = 1), cs = nlme::corCompSymm(form = form)
  )
  by_visit <- name == "us" || endsWith(name, "h")
  data <- data.frame(y, id, time, x = I(x))[order(id, time), ]
  fit <- nlme::gls(
    y ~ 0 + x, data, correlation, if (by_visit) nlme::varIdent(form = ~ 1 | time),
    method = if (reml) "REML" else "ML",
    control = nlme::glsControl(msMaxIter = 1000, apVar = FALSE, returnObject = TRUE)
  )
  found <- function(part, ...) coef(fit$modelStruct[[part]], unconstrained = FALSE, ...)
  rho <- found("corStruct")
  r <- switch(sub("h$", "", name),
    us = {
      half <- replace(diag(size) / 2, lower.tri(diag(size)), rho)
      half + t(half)
    },
    cs = toeplitz(c(1, rep(rho, size - 1))),
    toeplitz(ARMAacf(ar = rho, lag.max = size)[seq_len(size)])
  )
  ratios <- if (by_visit) found("varStruct", allCoef = TRUE)[as.character(seq_len(size))] else 1
  sd <- fit$sigma * rep_len(unname(ratios), size)
  outer(sd, sd) * r
}

# Generalized least squares, given a list with each group's covariance.
gls_solver <- function(id, time, group, reml) {
  people <- lapply(split(seq_along(id), id), function(own) own[order(time[own])])
  keys <- vapply(people, function(own) paste(c(group[own[1]], time[own]), collapse = " "), "")
  patterns <- lapply(split(people, keys), function(same) do.call(cbind, same))
  function(x, y, sigmas) {
    z <- cbind(x, y)
    log_determinant <- 0
    for (rows in patterns) {
      root <- chol(sigmas[[group[rows[1]]]][time[rows[, 1]], time[rows[, 1]], drop = FALSE])
      z[c(rows), ] <- crossprod(solve(root), matrix(z[c(rows), ], nrow(rows)))
      log_determinant <- log_determinant + 2 * ncol(rows) * sum(log(diag(root)))
    }
    x <- z[, -ncol(z), drop = FALSE]
    phi <- solve(t(x) %*% x)
    beta <- drop(phi %*% t(x) %*% z[, ncol(z)])
    e <- drop(z[, ncol(z)] - x %*% beta)
    value <- log_determinant + sum(e^2) - reml * c(determinant(Re(phi))$modulus)
    list(beta = beta, phi = phi, x = x, e = e, people = people, value = value)
  }
}

# The Hessian of f at 0, by central differences.
curvature <- function(f, size, step = 1e-3) {
  unit <- diag(step, size)
  both <- function(u) f(u) + f(-u) - 2 * centre
  centre <- f(numeric(size))
  alone <- apply(unit, 2, both)
  hessian <- diag(alone, size)
  for (j in seq_len(size)) for (k in seq_len(j - 1)) {
    hessian[j, k] <- hessian[k, j] <- (both(unit[, j] + unit[, k]) - alone[j] - alone[k]) / 2
  }
  hessian / step^2
}

# The fit, and a function that moves its covariances along directions of about unit size.
mixed_reference <- function(x, y, id, time, group, name, reml) {
  solver <- gls_solver(id, time, group, reml)
  form <- covariance_structure(name, max(time))
  shared <- form$pack(gls_covariance(x, y, id, time, name, reml))
  theta <- matrix(shared, length(shared), max(group))
  around <- function(theta) {
    directions <- lapply(seq_len(ncol(theta)), function(g) {
      unroot <- solve(chol(form$unpack(theta[, g])))
      slopes <- derivative(function(p) c(t(unroot) %*% form$unpack(p) %*% unroot), theta[, g])
      solve(chol(crossprod(slopes)))
    })
    function(u) {
      u <- matrix(u, nrow(theta))
      lapply(seq_along(directions), function(g) {
        form$unpack(theta[, g] + drop(directions[[g]] %*% u[, g]))
      })
    }
  }
  # gls() has no covariance for each arm, so go on from its shared one.
  for (pass in seq_len(3 * (max(group) > 1))) {
    at <- around(theta)
    value <- function(u) {
      tryCatch(suppressWarnings(solver(x, y, at(u))$value), error = function(e) Inf)
    }
    start <- value(0 * theta)
    best <- optim(c(0 * theta), function(u) value(u) - start, method = "BFGS",
      control = list(reltol = 1e-12, maxit = 500, fnscale = length(y), ndeps = 1e-5 + 0 * theta)
    )
    theta <- vapply(at(best$par), form$pack, shared)
  }
  at <- around(theta)
  fit <- solver(x, y, at(0 * theta))
  c(fit, list(
    sigmas = at(0 * theta), size = length(theta), at = at,
    solve = function(sigmas, design = x) solver(design, y, sigmas)
  ))
}

# The coefficients' covariance, or for a sandwich each participant's influence on them; and a
# function that gives a contrast's degrees of freedom.
mixed_errors <- function(fit, hc) {
  if (startsWith(hc, "HC")) {
    power <- c(HC0 = 0, HC2 = 0.5, HC3 = 1)[[hc]]
    xs <- lapply(fit$people, function(own) fit$x[own, , drop = FALSE])
    bs <- lapply(xs, function(x) {
      parts <- eigen(diag(nrow(x)) - x %*% fit$phi %*% t(x), symmetric = TRUE)
      values <- ifelse(parts$values > 1e-10 | power == 0, abs(parts$values)^-power, 0)
      parts$vectors %*% (values * t(parts$vectors)) %*% x %*% fit$phi
    })
    df <- function(l) {
      a <- lapply(bs, `%*%`, l)
      h <- matrix(unlist(Map(crossprod, xs, a)), length(l))
      g <- diag(vapply(a, function(own) sum(own^2), 0)) - t(h) %*% fit$phi %*% h
      max(1, sum(diag(g))^2 / sum(g^2))
    }
    influence <- do.call(rbind, Map(function(b, own) fit$e[own] %*% b, bs, fit$people))
    return(list(influence = influence, df = df))
  }
  hessian <- curvature(function(u) fit$solve(fit$at(u))$value, fit$size)
  # Along these, the parameters' estimates are uncorrelated and have variance 1.
  axes <- asplit(sqrt(2) * solve(chol(hessian)), 2)
  step <- 0.01
  phi <- function(sigmas) fit$solve(sigmas)$phi
  ends <- lapply(axes, function(u) list(fit$at(step * u), fit$at(-step * u)))
  phis <- lapply(ends, lapply, phi)
  bend <- function(pairs) Reduce(`+`, lapply(pairs, function(p) p[[1]] + p[[2]] - 2 * fit$phi))
  # Kenward and Roger's correction is minus the second derivative of phi along straight lines.
  straight <- bend(lapply(ends, function(end) {
    lapply(c(0.5, -0.5), function(sign) {
      phi(Map(function(s, up, down) s + sign * (up - down), fit$sigmas, end[[1]], end[[2]]))
    })
  }))
  correction <- switch(hc, classical = 0, `KR-linear` = straight, KR = (straight + bend(phis)) / 2)
  df <- function(l) {
    slopes <- vapply(phis, function(p) c(l %*% (p[[1]] - p[[2]]) %*% l) / (2 * step), 0)
    2 * c(l %*% fit$phi %*% l)^2 / sum(slopes^2)
  }
  list(vcov = fit$phi - correction / step^2, df = df)
}
