# What a statistician would write for scenario D-5: draw, lm() twice, and sandwich::vcovHC().
draw <- function(n, arm, b = 0, c = 0) {
  d <- data.frame(
    A = arm, W1 = runif(n, -2, 1) + b, W2 = runif(n, -2, 1), W3 = rnorm(n, 0, 3),
    W4 = rexp(n, 0.8), W5 = rgamma(n, 5, 10), W6 = runif(n, 1, 2), W7 = runif(n, 1, 2)
  )
  u <- runif(n) + c
  d$Y <- rnorm(n) + with(d, {
    wave <- sin(abs(W2))
    steps <- (W1 < -4.1) + (W1 < -6.1) + (u > 1.1) + (u > 1.55)
    control <- 4.1 * wave + 1.5 * (W4 > 0.25) + 1.5 * sin(W5)
    treated <- 4.3 * wave^2 + 1.3 * (W4 > 0.25) + 4.1 * (W2 > 0) * sin(W5) + 1.6 * sin(W6)
    1.4 * (abs(W3) > 2.5) - 4.1 * wave * steps + ifelse(A == 1, treated, control)
  })
  d
}

replicate_once <- function(n = 100) {
  first <- lm(Y ~ W1 + W2 + W3 + W4 + W5 + W6 + W7, draw(n, 0, -2, 0.5))
  trial <- draw(n, rbinom(n, 1, 0.5))
  trial$prog <- predict(first, trial)
  fit <- lm(Y ~ A + prog, trial)
  c(coef(fit)[["A"]], sqrt(sandwich::vcovHC(fit, type = "HC0")["A", "A"]))
}

set.seed(1)
invisible(replicate(20, replicate_once())) # loads sandwich, and compiles the functions
count <- as.integer(commandArgs(TRUE))
seconds <- system.time(results <- replicate(count, replicate_once()))
cat(seconds[["user.self"]] + seconds[["sys.self"]], rowMeans(results))
