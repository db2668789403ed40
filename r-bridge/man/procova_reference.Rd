\name{procova_reference}
\alias{procova_reference}
\alias{prognostic_reference}
\alias{print.procova_reference}
\title{The Same Analysis in R Alone}
\description{
A second program for \code{\link{procova}}, built on \code{\link{model.matrix}}, \code{\link{lm}},
\code{\link{glm}}, \pkg{sandwich} and \pkg{survival}. It needs no Python, and takes the
derivatives of the estimating equations numerically where the Python package has closed forms.
The Python package's \code{crosscheck()} runs this code.

It is meant for checking an analysis that \code{procova} accepts, and has few checks of its own.
}
\usage{
procova_reference(formula, trial, historical = NULL, treatment, control,
                  family = "gaussian", strata = NULL, center = NULL, hc = "HC0",
                  missing = "drop", restricted_mean = NULL, survival_at = NULL,
                  exposure = NULL, mantel_haenszel = FALSE, correct_blocks = TRUE,
                  missing_outcome = "drop", randomization = "blocks", cluster = NULL,
                  average = "participant")
prognostic_reference(formula, historical, family = "gaussian", missing = "drop",
                     cluster = NULL)
\method{print}{procova_reference}(x, digits = 10, ...)
}
\arguments{
\item{formula, trial, strata, center, hc, missing, missing_outcome}{As for \code{\link{procova}}. The formula of
  \code{prognostic_reference} is the first stage's, such as \code{Y ~ age + baseline}.}
\item{historical}{A data frame of controls. With an empty \code{prog()}, it may instead be the
  result of \code{prognostic_reference}, or a numeric score for each row of \code{trial}.}
\item{treatment, control}{The name of the arm column, and the reference arm.}
\item{randomization, cluster, average}{As for \code{\link{procova}}, with the column's name in quotes.}
\item{family}{\code{"gaussian"}, \code{"binomial"}, \code{"poisson"} or \code{"ordinal"}, and for
  \code{procova_reference} also \code{"negative_binomial"}.}
\item{restricted_mean, survival_at}{For a survival outcome, a time. The arms are then compared by their
  mean survival up to it, or by their survival at it.}
\item{exposure}{With an offset, also give the means and effects for this much exposure.}
\item{mantel_haenszel}{Whether also to give the Mantel-Haenszel risk difference over \code{strata}.}
\item{correct_blocks}{Whether the covariance takes credit for the balance within \code{strata}.}
\item{x}{A result of \code{procova_reference}.}
\item{digits}{Significant digits to print.}
\item{...}{Not used.}
}
\value{
\code{procova_reference} gives a list with \code{coefficients}, \code{vcov} (\code{fixed} and,
where it exists, \code{estimated}), \code{coefficient_tables}, \code{effects},
\code{nobs}, \code{score} and
\code{first_stage}; and either \code{means}, \code{means_vcov} and the p-values
\code{joint_test}, or \code{logrank}.

\code{prognostic_reference} gives a list with \code{coefficients}, \code{vcov} and \code{nobs}.
}
\examples{
set.seed(1)
people <- function(A) transform(data.frame(A, W = rnorm(200)), Y = A + 2 * W + rnorm(200))
procova_reference(Y ~ A + prog(W), people(0:1), people(0), treatment = "A", control = 0)
}
