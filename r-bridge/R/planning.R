# Before the trial: learn a score, validate it, lock it, and plan with it.

prognostic_model <- function(formula, historical, family = "gaussian", learner = "linear",
                             missing = "drop", seed = 0, subset = NULL, id = NULL,
                             cluster = NULL, unseen = "error", versus = NULL, data = NULL) {
  env <- parent.frame()
  if (base::missing(historical) == is.null(data)) {
    refuse("Give the historical data once, as `historical` or as `data`")
  }
  frames <- list(historical = open_data(if (is.null(data)) historical else data, "historical"))
  read <- read_call(as.formula(formula, env = env), frames, list(subset = substitute(subset)), env)
  if (length(read$calls)) {
    refuse(
      names(read$calls)[1], " runs in R, and a model must score new rows without it. Make it a ",
      "column, here and in the trial."
    )
  }
  options <- list(
    family = family, learner = learner, missing = missing, seed = seed,
    id = column_name(id, substitute(id)), cluster = column_name(cluster, substitute(cluster)),
    unseen = unseen, versus = versus
  )
  sent <- with_labels(read$frames, columns_of_codes(read$uses, read$frames$historical))
  call_python(NULL, "prognostic_model", c(read$texts, sent, options), read$scope)
}

validate <- function(model, newdata = NULL, ...) {
  model <- as_model(model)
  call_method(model, "validate", frame = like_data_of(model, newdata, "newdata"), ...)
}

predict.procova_prognostic_model <- function(object, newdata, type = c("response", "link"), ...) {
  refuse_extras(...)
  frame <- like_data_of(object, newdata, "newdata")
  call_method(object, "predict", frame = frame, scale = match.arg(type))
}

save_model <- function(model, path) {
  call_method(as_model(model), "save", path = as_path(path))
  invisible(path)
}

load_model <- function(path) call_python(NULL, "load_model", list(path = held_file(path)))

as_model <- function(model) {
  if (is_text(model)) return(load_model(model))
  if (!inherits(model, "procova_prognostic_model")) {
    refuse("`model` must come from prognostic_model() or load_model(), or name a model's file")
  }
  model
}

sample_size <- function(effect, ..., model = NULL) {
  if (!is.null(model)) model <- as_model(model)
  call_python(NULL, "sample_size", list(effect = effect, ..., model = model))
}

trial_power <- function(effect, n, ..., model = NULL) {
  if (!is.null(model)) model <- as_model(model)
  call_python(NULL, "power", list(effect = effect, n = n, ..., model = model))
}

reestimate <- function(plan, formula, blinded, model = NULL) {
  env <- parent.frame()
  if (!is.null(model)) model <- as_model(model)
  frames <- list(blinded = open_data(blinded, "blinded"))
  read <- read_call(as.formula(formula, env = env), frames, list(), env)
  codes <- union(columns_of_codes(read$uses, read$frames$blinded), model$codes)
  if (!inherits(plan, "procova_trial_plan")) refuse("`plan` must come from sample_size()")
  arguments <- c(read$texts, with_labels(read$frames, codes), list(model = model))
  call_python(plan, "reestimate", arguments, read$scope)
}
