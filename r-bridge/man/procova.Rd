\name{procova}
\alias{procova}
\title{Analyse a Trial with a Prognostic Score}
\description{
Learns a score on historical controls and adjusts a randomized trial for it. The work is done by
the Python package of the same name, through \pkg{reticulate}.
}
\usage{
procova(formula, trial, historical = NULL, treatment = NULL, control = NULL,
        family = "gaussian", learner = "linear", strata = NULL, center = NULL,
        cov_type = NULL, hc = "HC0", missing = "drop", seed = 0)
}
\arguments{
\item{formula}{Such as \code{Y ~ A + prog(age + baseline)}. The terms inside \code{prog()} make
  the score; a character vector of column names may stand for them. \code{Surv(time, event)} on
  the left selects survival.}
\item{trial, historical}{Data frames. Without \code{historical} and \code{prog()}, the analysis is
  plain covariate adjustment.}
\item{treatment}{The name of the arm column. By default, the first term outside \code{prog()}.}
\item{control}{The reference arm. By default 0, \code{FALSE} or the smallest number; the one label
  that reads \dQuote{placebo} or \dQuote{control}; or a factor's first level.}
\item{family}{\code{gaussian}, \code{binomial} or \code{poisson}, as a name, a function or a
  family object with its default link.}
\item{learner}{\code{"linear"}, \code{"ridge"}, \code{"lasso"}, \code{"forest"},
  \code{"boosting"} or \code{"super"}.}
\item{strata}{Names of the columns within which permuted blocks were randomized.}
\item{center}{Whether to subtract the score's trial mean. By default, exactly when the score
  interacts with the treatment.}
\item{cov_type}{\code{"fixed"} takes the score as given. \code{"estimated"} also counts its
  estimation, and is the default where it exists.}
\item{hc}{The small-sample correction, \code{"HC0"} to \code{"HC3"}.}
\item{missing}{\code{"drop"} incomplete rows with a warning, \code{"raise"} an error, or
  \code{"impute"} baseline covariates.}
\item{seed}{A whole number that makes a random learner repeatable.}
}
\details{
Set the environment variable \env{RETICULATE_PYTHON} to a Python that has procova installed.

Coefficients have the Python package's names, such as \code{Intercept} and \code{A[T.high]}.
Every factor gets treatment contrasts unless the formula says otherwise, and a character column's
levels are in the order of the C locale. Neither changes the treatment effect.

The formula may use values and functions from its environment. Such a function runs in R, on the
whole frame, and must return one column.
}
\value{
An object of class \code{"procova"}: see \link{procova-methods} and \code{\link{treatment_effect}}.
A mistake in the formula, data or options raises an error of class \code{"procova_error"}.
}
\references{
Seya, N. and Taguri, M. (2026). On the uncertainty from the first-stage estimation of prognostic
covariate adjustment in randomized controlled trials. arXiv:2604.01911.
}
\seealso{\code{\link{procova_reference}} for the same analysis in R alone.}
\examples{
if (nzchar(Sys.getenv("RETICULATE_PYTHON"))) {
  set.seed(1)
  people <- function(A) transform(data.frame(A, W = rnorm(200)), Y = A + 2 * W + rnorm(200))
  fit <- procova(Y ~ A + prog(W), trial = people(0:1), historical = people(0))
  print(summary(fit))
  print(confint(fit, cov_type = "fixed"))
}
}
