\name{prognostic_model}
\alias{prognostic_model}
\alias{validate}
\alias{save_model}
\alias{load_model}
\alias{predict.procova_prognostic_model}
\title{Learn, Validate and Lock a Prognostic Score}
\description{
\code{prognostic_model} learns a score on historical controls, and \code{validate} measures how well it predicts.
\code{save_model} locks it in a file that holds no participant's row and opens in every later release, in R
or Python. Give the model or its file to \code{\link{sample_size}} and \code{\link{procova}}.
}
\usage{
prognostic_model(formula, historical, family = "gaussian", learner = "linear",
                 missing = "drop", seed = 0, subset = NULL, id = NULL,
                 cluster = NULL, unseen = "error", versus = NULL, data = NULL)
validate(model, newdata = NULL, ...)
save_model(model, path)
load_model(path)
\method{predict}{procova_prognostic_model}(object, newdata, type = c("response", "link"), ...)
}
\arguments{
\item{formula}{Such as \code{Y ~ baseline + age}. With a term such as \code{us(visit | id)}, a score is
  learned for each visit. It may not call R's own functions on columns, since a model must score new
  rows without them.}
\item{historical, data}{A data frame or the name of a file. Give one of the two.}
\item{family, learner, missing, seed, subset, id}{As for \code{\link{procova}}.}
\item{cluster}{The column of the groups in which the historical controls came, such as schools.}
\item{unseen}{What a level that the history lacks gets: an \code{"error"}, or the \code{"average"}
  score over the known levels, with a warning.}
\item{versus}{The terms of a simpler adjustment, such as \code{~ baseline}, for \code{\link{sample_size}}
  to compare with.}
\item{model, object}{A model. \code{validate} also takes the name of its file.}
\item{newdata}{A data frame or file. Without it, \code{validate} cross-validates.}
\item{path}{The model's file.}
\item{type}{The scale of the predictions.}
\item{...}{For \code{validate}, a \code{visit}.}
}
\value{
A model has \code{$fingerprint}, \code{$nobs} and, if linear, \code{coef}. A validation has
\code{$correlation}, \code{$rmse}, \code{$calibration_slope} and \code{$calibration_intercept}. Both have
\link[=procova-methods]{the usual methods}. \code{save_model} returns \code{path}.
}
\examples{
if (nzchar(Sys.getenv("RETICULATE_PYTHON"))) {
  model <- prognostic_model(Fertility ~ Education + Agriculture, swiss)
  print(validate(model)$correlation)
  load_model(save_model(model, tempfile(fileext = ".json")))$fingerprint
}
}
