people <- function(n, arms) {
  A <- rep_len(arms, n)
  w1 <- rnorm(n)
  w2 <- rnorm(n)
  signal <- w1 - w2 / 2 + 0.4 * (A != arms[1])
  data.frame(
    A, w1, w2,
    site = sample(c("east", "north", "south"), n, replace = TRUE),
    y = signal + rnorm(n),
    event = rbinom(n, 1, plogis(signal)),
    time = ceiling(10 * rexp(n, exp(signal)))
  )
}
set.seed(1)
trial <- people(160, 0:1)
historical <- people(200, 0)

needs_python <- function() {
  if (nzchar(Sys.getenv("RETICULATE_PYTHON"))) return(invisible())
  if (nzchar(Sys.getenv("PROCOVA_NO_SKIPS"))) stop("RETICULATE_PYTHON is not set")
  skip("RETICULATE_PYTHON is not set")
}

expect_same <- function(actual, expected) {
  expect_equal(actual, expected, tolerance = 1e-9, ignore_attr = TRUE)
}

visits <- function(n, arms, first_id = 0) {
  base <- cbind(people(n, arms)[c("A", "w1", "site")], id = first_id + seq_len(n), own = rnorm(n))
  rows <- merge(base, data.frame(visit = 1:3))
  rows$y <- with(rows, w1 + own + A * visit / 3 + rnorm(3 * n))
  rows[rows$visit < 3 | rows$id %% 5 > 0, ]
}
