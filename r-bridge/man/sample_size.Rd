\name{sample_size}
\alias{sample_size}
\alias{trial_power}
\alias{reestimate}
\title{Plan a Trial that Adjusts for a Score}
\description{
\code{sample_size} finds the size for a power, and \code{trial_power} the power for a size.
\code{reestimate} plans again from pooled interim data, and never gives a smaller trial.
}
\usage{
sample_size(effect, ..., model = NULL)
trial_power(effect, n, ..., model = NULL)
reestimate(plan, formula, blinded, model = NULL)
}
\arguments{
\item{effect}{The effect to detect, on the scale of \code{contrast}.}
\item{n}{The total size, or the sizes of the control and the treated arm.}
\item{model}{A \code{\link{prognostic_model}} or its file. Without one, give \code{sd} and
  \code{correlation}.}
\item{...}{Named options of the Python functions: \code{power}, \code{alpha}, \code{sd}, \code{correlation},
  \code{control_mean}, \code{ratio}, \code{margin}, \code{alternative}, \code{contrast}, \code{dropout},
  \code{inflation}, \code{deflation}, \code{method}, \code{family}, \code{versus},
  \code{event_probability} and \code{visit}. The Python package's manual explains them under Planning.}
\item{plan}{A result of \code{sample_size}.}
\item{formula}{The analysis without the arm, such as \code{Y ~ prog()}.}
\item{blinded}{A data frame or file with no column for the arm.}
}
\value{
A plan, with \code{$n_total}, \code{$n_control}, \code{$n_treated}, \code{$power}, \code{$n_unadjusted} and
\code{$n_saved}; \code{$n_versus} and \code{$n_events} where they apply; and
\link[=procova-methods]{the usual methods}.
}
\examples{
if (nzchar(Sys.getenv("RETICULATE_PYTHON"))) {
  print(sample_size(4, sd = 10, correlation = 0.6, power = 0.9)$n_total)
  trial_power(4, 150, sd = 10, correlation = 0.6)$power
}
}
