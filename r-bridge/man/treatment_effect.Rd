\name{treatment_effect}
\alias{treatment_effect}
\alias{arm_means}
\title{Marginal Effects and Standardized Means}
\description{
\code{arm_means} gives the mean outcome had every participant been in each arm.
\code{treatment_effect} compares those means, or gives the hazard ratio of a survival outcome.
}
\usage{
treatment_effect(fit, ...)
arm_means(fit, ...)
}
\arguments{
\item{fit}{A fit from \code{\link{procova}}, made in this R process.}
\item{...}{Named options. Both functions take \code{cov_type}, \code{alpha} and \code{method}
  (\code{"sandwich"} or \code{"ye"}). \code{treatment_effect} also takes \code{contrast}
  (\code{"difference"}, \code{"ratio"}, \code{"odds_ratio"}, or a function of the treated and
  the control mean), \code{margin}, \code{alternative}
  (\code{"two.sided"}, \code{"greater"} or \code{"less"}) and \code{pairs} (\code{"control"} or
  \code{"all"}).}
}
\value{
A data frame with a row for each comparison or arm, and the columns \code{estimate},
\code{std.error}, \code{statistic}, \code{p.value}, \code{conf.low} and \code{conf.high}. A ratio
is tested, and its interval made, on the log scale.
}
