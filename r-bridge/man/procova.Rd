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
        cov_type = NULL, hc = NULL, missing = "drop", seed = 0, ...,
        subset = NULL, historical_subset = NULL, id = NULL, participants = NULL,
        randomization = NULL, cluster = NULL, average = "participant", reml = TRUE,
        fallback = NULL, missing_outcome = "drop", data = NULL)
}
\arguments{
\item{formula}{Such as \code{Y ~ A + prog(age + baseline)}. The terms inside \code{prog()} make
  the score; a character vector of column names may stand for them. \code{Surv(time, event)},
  \code{Surv_CNSR(AVAL, CNSR)} or a \code{Surv} column on the left selects survival. A term such
  as \code{us(visit | id)} selects repeated measures.}
\item{trial, data}{A data frame or the name of a file. Give one of the two.}
\item{historical}{Controls, in either form; or a \code{\link{prognostic_model}} or its file, with an
  empty \code{prog()}. Without it and \code{prog()}, the analysis is plain covariate adjustment.}
\item{treatment}{The name of the arm column. By default, the first term outside \code{prog()}.}
\item{control}{The reference arm. By default 0, \code{FALSE} or the smallest number; the one label
  that reads \dQuote{placebo} or \dQuote{control}; or a factor's first level.}
\item{family}{\code{gaussian}, \code{binomial} or \code{poisson}, as a name, a function or a
  family object with its default link; or \code{"negative_binomial"} or \code{"ordinal"}.}
\item{learner}{\code{"linear"}, \code{"ridge"}, \code{"lasso"}, \code{"forest"},
  \code{"boosting"} or \code{"super"}.}
\item{strata}{Names of the columns by which the randomization was stratified.}
\item{center}{Whether to subtract the score's trial mean. By default, exactly when the score
  interacts with the treatment.}
\item{cov_type}{\code{"fixed"} takes the score as given. \code{"estimated"} also counts its
  estimation, and is the default where it exists.}
\item{hc}{The small-sample correction, \code{"HC0"} to \code{"HC3"}; \code{"classical"} for
  model-based errors; or, for repeated measures, \code{"KR"} or \code{"KR-linear"}. By default
  \code{"HC0"}, and \code{"HC2"} for clusters and repeated measures.}
\item{missing}{\code{"drop"} incomplete rows with a warning, \code{"raise"} an error, or
  \code{"impute"} baseline covariates.}
\item{seed}{A whole number that makes a random learner repeatable.}
\item{...}{Not used. The arguments after it must be named in full.}
\item{subset, historical_subset}{The rows to use. See \sQuote{Subsets}.}
\item{id}{The participant's column, with or without quotes.}
\item{participants}{A frame or file with one row for each participant, such as ADSL. It supplies
  columns that the trial lacks, and the population, so that someone with no record is counted as
  missing. It needs \code{id}.}
\item{randomization}{\code{"blocks"}, which \code{strata} alone implies, or \code{"minimization"}.}
\item{cluster}{The column that was randomized, with or without quotes.}
\item{average}{With clusters, whether each \code{"participant"} or each \code{"cluster"} counts
  equally.}
\item{reml}{For repeated measures, whether to use restricted maximum likelihood.}
\item{fallback}{Covariance structures to try in order if the formula's cannot be fitted, such as
  \code{c("toeph", "cs")}.}
\item{missing_outcome}{For one visit: \code{"drop"} those with no outcome, \code{"weight"} the others
  for a doubly robust estimate, or \code{0} or \code{1} for the value that a missing binary outcome
  takes.}
}
\details{
Set the environment variable \env{RETICULATE_PYTHON} to a Python that has procova installed.

Coefficients have the Python package's names, such as \code{Intercept} and \code{A[T.high]}.
Every factor gets treatment contrasts unless the formula says otherwise, and a character column's
levels are in the order of the C locale. Neither changes the treatment effect.

The formula may use values and functions from its environment. Such a function runs in R, on the
whole frame, and must return one column. It needs a data frame, not a file.
}
\section{Subsets}{
Write a condition as for \code{\link{lm}}, such as \code{subset = EFFFL == "Y" & AVISITN == 24}. The
same as a string, a logical vector and the positions of distinct rows work too. Variables that are not
columns are looked up where \code{procova} was called.

Three things differ from \code{lm}. A comparison with a value that no row has is an error. Rows for
which the condition is \code{NA} are counted, with a warning. And missing text compares as \code{""},
as in SAS, so \code{DTYPE != "LOCF"} keeps the rows with no \code{DTYPE}. The first and last do not
hold in a part that calls one of R's own functions, such as \code{grepl}, since R evaluates that part.
}
\section{Labels}{
\pkg{haven}'s variable labels appear in the report's baseline table. Its value labels name the arms, the levels
of \code{factor(x)}, the visits, the strata and the subgroups, if every value has one. The control is
then the arm whose label reads as placebo, or else the lowest code. In \code{control} and
\code{subset}, a value may be given by its code or its label.

As in \code{lm}, the outcome, a bare covariate and a column inside any other function keep their
codes. A bare covariate with three or more labels gives a warning. When procova reads a file itself,
it makes every labelled column a factor. SPSS's declared missing values are missing.
}
\section{Saved results}{
Every result survives \code{\link{saveRDS}}. It holds the data that it was given, with all columns and
the content of any file, so \strong{a saved result holds participants' data}.

After \code{readRDS}, what is stored needs no Python: \code{print}, \code{summary}, \code{tidy},
\code{glance}, \code{coef}, \code{vcov}, \code{confint} and the default \code{treatment_effect}.
The first call that needs more runs the analysis again from the stored data. It stops if an estimate
or standard error has moved by more than a millionth, as one could after an upgrade.
}
\value{
An object of class \code{"procova"}: see \link{procova-methods} and \code{\link{treatment_effect}}.
Fields such as \code{$score}, \code{$logrank}, \code{$theta}, \code{$visit_covariance} and \code{$aic} have their Python
names.

A mistake raises an error of class \code{"procova_error"}. One that Python finds also has the class
\code{"procova_formula_error"}, \code{"procova_data_error"}, \code{"procova_option_error"} or
\code{"procova_fit_error"}. Warnings have the class \code{"procova_warning"}, and those of dropped
rows or imputed values also \code{"procova_missing_data_warning"}.
}
\references{
Seya, N. and Taguri, M. (2026). On the uncertainty from the first-stage estimation of prognostic
covariate adjustment in randomized controlled trials. arXiv:2604.01911.
}
\seealso{\code{vignette("procova")} for the whole workflow, and
\code{\link{procova_reference}} for the same analysis in R alone.}
\examples{
if (nzchar(Sys.getenv("RETICULATE_PYTHON"))) {
  set.seed(1)
  people <- function(A) transform(data.frame(A, W = rnorm(200)), Y = A + 2 * W + rnorm(200))
  fit <- procova(Y ~ A + prog(W), trial = people(0:1), historical = people(0))
  print(summary(fit))
  print(confint(fit, cov_type = "fixed"))
}
}
