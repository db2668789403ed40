\name{kaplan_meier}
\alias{kaplan_meier}
\alias{proportional_hazards}
\alias{restricted_mean}
\alias{survival_at}
\title{More from a Survival Fit}
\description{
\code{kaplan_meier} gives the unadjusted curves, and \code{proportional_hazards} tests that assumption.
\code{restricted_mean} and \code{survival_at} compare the arms without it, adjusted as the fit is.
}
\usage{
kaplan_meier(fit, ...)
proportional_hazards(fit)
restricted_mean(fit, tau, ...)
survival_at(fit, time, ...)
}
\arguments{
\item{fit}{A fit from \code{\link{procova}} with a \code{Surv} outcome.}
\item{tau}{The time up to which survival is averaged.}
\item{time}{The time at which survival is compared.}
\item{...}{Named options of the Python method, such as \code{alpha} for \code{kaplan_meier}.}
}
\value{
\code{proportional_hazards} gives a data frame, and the others results with
\link[=procova-methods]{the usual methods}. The curves have \code{$medians}. Pass the last two to
\code{\link{treatment_effect}} or \code{\link{arm_means}}.
}
\examples{
if (nzchar(Sys.getenv("RETICULATE_PYTHON"))) {
  fit <- procova(Surv(time, status) ~ trt + karno, survival::veteran, control = 1)
  print(kaplan_meier(fit)$medians)
  treatment_effect(restricted_mean(fit, 365))
}
}
