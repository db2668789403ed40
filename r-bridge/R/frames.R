# Data as R users hold it: frames or files, with haven's labels and Surv columns.

# A frame, or a stand-in for a file that has its columns' names. A model's file gives the model.
open_data <- function(x, role, or_model = FALSE) {
  if (is.data.frame(x) || (or_model && inherits(x, "procova_prognostic_model"))) return(x)
  if (!is_text(x)) {
    refuse("`", role, "` must be a data frame", if (or_model) ", a model", " or the name of a file")
  }
  columns <- suppressWarnings(ask_python("columns", path = as_path(x), role = role))
  if (!is.null(columns)) return(held_file(x, unlist(columns)))
  if (!or_model) refuse("`", role, "` must be data, but ", x, " holds a model")
  load_model(x)
}

is_text <- function(x) is.character(x) && length(x) == 1 && !is.na(x)

as_path <- function(path) {
  if (!is_text(path)) refuse("The name of a file must be one string")
  enc2utf8(path.expand(path))
}

# With its content, so that a saved result does not depend on the file staying as it is.
held_file <- function(path, columns = character()) {
  path <- as_path(path)
  if (!utils::file_test("-f", path)) refuse("There is no file ", path)
  structure(
    sapply(columns, function(name) NULL, simplify = FALSE),
    class = "procova_file", path = path, content = content_of(path)
  )
}

is_file <- function(x) inherits(x, "procova_file")

content_of <- function(path) readBin(path, "raw", file.size(path))

path_to <- function(file) {
  path <- attr(file, "path")
  if (utils::file_test("-f", path) && identical(content_of(path), attr(file, "content"))) return(path)
  copy <- file.path(tempfile("procova"), basename(path))
  dir.create(dirname(copy))
  writeBin(attr(file, "content"), copy)
  copy
}

# ---- Surv columns, which go to Python as two

with_surv_spelt_out <- function(formula, frames) {
  if (!is.name(formula[[2]])) return(list(formula = formula, frames = frames))
  name <- as.character(formula[[2]])
  outside <- get0(name, environment(formula))
  if (!name %in% names(frames[[1]]) && inherits(outside, "Surv") && is.data.frame(frames[[1]])) {
    frames[[1]][[name]] <- outside
  }
  if (inherits(frames[[1]][[name]], "Surv")) {
    formula[[2]] <- as.call(lapply(c("Surv", surv_parts(name)), as.name))
    frames <- lapply(frames, split_surv, name)
  }
  list(formula = formula, frames = frames)
}

surv_parts <- function(name) paste0(name, c(".time", ".status"))

split_surv <- function(frame, name) {
  column <- frame[[name]]
  if (!inherits(column, "Surv")) return(frame)
  if (attr(column, "type") != "right") {
    refuse("`", name, "` must be right-censored, as from Surv(time, event), with one kind of event")
  }
  parts <- surv_parts(name)
  if (any(parts %in% names(frame))) {
    refuse("`", name, "` needs the names ", parts[1], " and ", parts[2], ". Rename those columns.")
  }
  frame[[name]] <- NULL
  for (i in 1:2) frame[[parts[i]]] <- unclass(column)[, i]
  frame
}

# ---- haven's value labels. A column goes as its labels, unless the model computes with its codes

value_labels <- function(x) if (inherits(x, "haven_labelled")) attr(x, "labels", exact = TRUE)

# The column as a factor in the order of its codes, or NULL unless every value has a label.
labels_as_factor <- function(x) {
  labels <- value_labels(x)
  if (is.null(labels)) return(NULL)
  values <- without_declared_missing(x)
  if (!all(values %in% labels | is.na(values))) return(NULL)
  labels <- sort(labels[!is.na(labels)], method = "radix")
  texts <- names(labels)
  if (anyDuplicated(texts) || "" %in% texts) texts <- trimws(paste0(texts, " (", labels, ")"))
  used <- labels %in% values
  structure(factor(values, labels[used], texts[used]), label = attr(x, "label", exact = TRUE))
}

# `codes` names the columns that keep theirs. So does one that any of the frames lacks labels for.
with_labels <- function(frames, codes, arm = NULL) {
  held <- names(Filter(is.data.frame, frames))
  for (name in setdiff(unlist(lapply(frames[held], names)), codes)) {
    roles <- Filter(function(role) name %in% names(frames[[role]]), held)
    # Text is already categories, and readable.
    if (is.character(frames[[roles[1]]][[name]]) && !identical(name, arm)) next
    factors <- lapply(frames[roles], function(frame) labels_as_factor(frame[[name]]))
    if (any(vapply(factors, is.null, TRUE))) next
    for (role in roles) frames[[role]][[name]] <- factors[[role]]
  }
  frames
}

# The columns that a formula computes with, and those that stand in it as terms, in their order.
column_uses <- function(formula, columns) {
  uses <- list(computed = all.vars(formula[[2]]), terms = character(), outside_score = character())
  structures <- unlist(ask_python("covariance_structures"))
  visit <- function(expr, in_score) {
    if (is_call_to(expr, c("+", "-", "*", "/", ":", "^", "(", "%in%", "prog"))) {
      return(lapply(as.list(expr)[-1], visit, in_score || is_call_to(expr, "prog")))
    }
    found <- all.vars(expr)
    if (is.name(expr) && !found %in% columns) {
      listed <- if (found == ".") columns else get0(found, environment(formula))
      found <- if (is.character(listed)) listed
    }
    if (!in_score) uses$outside_score <<- c(uses$outside_score, found)
    as_categories <- is_call_to(expr, "strata") ||
      (is_call_to(expr, c("factor", "as.factor")) && length(expr) == 2 && is.name(expr[[2]]))
    use <- if (is.name(expr)) "terms" else if (is_call_to(expr, structures)) "visits" else "computed"
    if (!as_categories) uses[[use]] <<- c(uses[[use]], found)
  }
  visit(formula[[length(formula)]], FALSE)
  uses
}

# As in lm(), a labelled covariate is a number.
columns_of_codes <- function(uses, frame, arm = NULL) {
  covariates <- setdiff(uses$terms, c(arm, uses$visits))
  for (name in covariates) {
    if (is.numeric(value_labels(frame[[name]])) && nlevels(labels_as_factor(frame[[name]])) > 2) {
      caution(
        "`", name, "` has value labels, but as in lm() its codes are taken as numbers. Write factor(",
        name, ") for categories, or as.numeric(", name, ") to keep the slope."
      )
    }
  }
  union(uses$computed, covariates)
}

# The control may be named by its code or by its label, whichever the column goes as.
as_level_of <- function(level, given, sent) {
  labels <- value_labels(given)
  if (length(level) != 1 || is.null(labels)) return(level)
  code <- if (level %in% names(labels)) labels[[as.character(level)]] else level
  if (!is.factor(sent)) return(code)
  row <- match(code, without_declared_missing(given))
  if (is.na(row)) level else as.character(sent[row])
}

# New rows for a fit or a model, with their columns as that one had them.
like_data_of <- function(object, data, role) {
  if (is.null(data)) return(NULL)
  data <- open_data(data, role)
  for (name in names(data)) data <- if (is_right_censored(data[[name]])) split_surv(data, name) else data
  with_labels(list(data = data), object[["codes"]], object[["treatment"]])$data
}

is_right_censored <- function(x) inherits(x, "Surv") && attr(x, "type") == "right"
