\name{procova-methods}
\alias{procova-methods}
\alias{print.procova}
\alias{summary.procova}
\alias{print.summary.procova}
\alias{coef.procova}
\alias{nobs.procova}
\alias{vcov.procova}
\alias{confint.procova}
\alias{tidy.procova}
\alias{tidy}
\title{Methods for a Fitted Trial}
\description{
The usual accessors, with a choice of covariance. They also work on a fit that was saved and
restored. \code{tidy} is the generic from \pkg{generics}, which \pkg{broom} uses too.
Except for survival, \code{residuals}, \code{fitted} and \code{df.residual} work as well.
}
\usage{
\method{print}{procova}(x, digits = max(3, getOption("digits") - 3), ...)
\method{summary}{procova}(object, ...)
\method{print}{summary.procova}(x, ...)
\method{coef}{procova}(object, ...)
\method{nobs}{procova}(object, ...)
\method{vcov}{procova}(object, cov_type = object$cov_type, complete = TRUE, ...)
\method{confint}{procova}(object, parm, level = 0.95, cov_type = object$cov_type, ...)
\method{tidy}{procova}(x, conf.int = TRUE, conf.level = 0.95, exponentiate = FALSE,
     cov_type = x$cov_type, ...)
}
\arguments{
\item{x, object}{A fit from \code{\link{procova}}, or its summary.}
\item{digits}{Significant digits to print.}
\item{cov_type}{\code{"fixed"} or \code{"estimated"}.}
\item{complete}{For compatibility with \code{\link{vcov}}. A fit has no aliased coefficients.}
\item{parm}{Names or positions of coefficients. By default, all.}
\item{level, conf.level}{The confidence level.}
\item{conf.int}{Whether to include the interval.}
\item{exponentiate}{Whether to exponentiate the estimates and limits, as \pkg{broom} does.}
\item{...}{Not used.}
}
\value{
\code{tidy} gives a data frame with a row for each coefficient. \code{summary} gives a list with
the \code{text} that it prints, the \code{effect} and the \code{coefficients}. For a survival
outcome the coefficients are log hazard ratios, and covariances between them are \code{NA}.
}
