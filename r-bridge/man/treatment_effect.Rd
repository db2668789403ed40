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
\item{fit}{A result of \code{\link{procova}}, \code{\link{impute}}, \code{\link{restricted_mean}} or
  \code{\link{survival_at}}.}
\item{...}{Named options. Both functions take \code{cov_type}, \code{alpha} and \code{method}
  (\code{"sandwich"} or \code{"ye"}). \code{treatment_effect} also takes \code{contrast}
  (\code{"difference"}, \code{"ratio"}, \code{"odds_ratio"}, or a function of the treated and
  the control mean), \code{margin}, \code{alternative}
  (\code{"two.sided"}, \code{"greater"} or \code{"less"}) and \code{pairs} (\code{"control"} or
  \code{"all"}), and \code{adjust} (\code{"holm"}, \code{"bonferroni"} or \code{"dunnett"}).

  \code{weights = "equal"} or \code{"proportional"} gives least-squares means. \code{visit} picks
  a visit of repeated measures, or averages several. \code{exposure} goes with an offset,
  \code{method = "mh"} gives the Mantel-Haenszel risk difference, and \code{contrast = "win_odds"}
  suits an ordinal outcome.}
}
\value{
A data frame with a row for each comparison or arm, and the columns \code{estimate},
\code{std.error}, \code{statistic}, \code{p.value}, \code{conf.low} and \code{conf.high}. Repeated
measures add \code{visit} and \code{df}. A ratio
is tested, and its interval made, on the log scale.
}
