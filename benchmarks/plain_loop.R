# What a statistician would write: draw, fit both stages, and call sandwich::vcovHC().
# Each line of input names a task and a count. The answer is the processor's seconds for each run,
# then the mean effect and the mean standard error.
library(splines)
folder <- commandArgs(TRUE)
read <- function(name) read.csv(file.path(folder, name), stringsAsFactors = TRUE)
controls <- read("controls.csv")
events <- transform(controls, Y = as.numeric(Y > 48))
one_trial <- read("trial.csv")
one_history <- read("historical.csv")
linear <- Y ~ baseline + age + bmi + sex + stage

# Scenario D-5.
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

effect_of <- function(fit) c(coef(fit)[["A"]], sqrt(sandwich::vcovHC(fit, type = "HC0")["A", "A"]))

resample <- function(data, n = 200, n_historical = 400) {
  rows <- sample(nrow(data), n + n_historical)
  trial <- data[rows[1:n], ]
  trial$A <- rep(0:1, length.out = n)
  list(trial = trial, historical = data[rows[-(1:n)], ])
}

continuous <- function(first, second) {
  d <- resample(controls)
  d$trial$Y <- d$trial$Y + 2 * d$trial$A
  score <- predict(lm(first, d$historical), d$trial)
  d$trial$prog <- score - mean(score)
  effect_of(lm(second, d$trial))
}

tasks <- list(
  paper = function(n = 100) {
    first <- lm(Y ~ W1 + W2 + W3 + W4 + W5 + W6 + W7, draw(n, 0, -2, 0.5))
    trial <- draw(n, rbinom(n, 1, 0.5))
    trial$prog <- predict(first, trial)
    effect_of(lm(Y ~ A + prog, trial))
  },
  continuous = function() continuous(linear, Y ~ A * prog),
  splines = function() {
    continuous(Y ~ ns(baseline, 3) + ns(age, 3) + bmi + sex + stage, Y ~ A + prog)
  },
  binary = function() {
    d <- resample(events)
    trial <- d$trial
    trial$Y <- pmax(trial$Y, trial$A * (runif(nrow(trial)) < 0.1 / (1 - mean(events$Y))))
    trial$prog <- predict(glm(linear, binomial, d$historical), trial)
    fit <- glm(Y ~ A + prog, binomial, trial)
    x <- lapply(0:1, function(arm) cbind(1, arm, trial$prog))
    p <- lapply(x, function(x) plogis(drop(x %*% coef(fit))))
    slope <- colMeans(x[[2]] * p[[2]] * (1 - p[[2]]) - x[[1]] * p[[1]] * (1 - p[[1]]))
    c(mean(p[[2]] - p[[1]]), sqrt(slope %*% sandwich::vcovHC(fit, type = "HC0") %*% slope))
  },
  lm = function() {
    one_trial$prog <- predict(lm(linear, one_history), one_trial)
    effect_of(lm(Y ~ A + prog, one_trial))
  },
  estimatr = function() {
    one_trial$prog <- predict(lm(linear, one_history), one_trial)
    fit <- estimatr::lm_robust(Y ~ A + prog, one_trial, se_type = "HC0")
    c(coef(fit)[["A"]], fit$std.error[["A"]])
  }
)

set.seed(1)
input <- file("stdin", "r")
while (length(line <- readLines(input, 1))) {
  words <- strsplit(line, " ")[[1]]
  task <- tasks[[words[1]]]
  count <- as.integer(words[2])
  seconds <- system.time(results <- replicate(count, task()), gcFirst = FALSE)
  cat((seconds[["user.self"]] + seconds[["sys.self"]]) / count, rowMeans(results), "\n")
  flush(stdout())
}
