# The passage to Python. Only plain lists cross, because reticulate's own conversion of frames
# depends on its version and numpy's, and loses some kinds of missing value.

front_end <- function() {
  tryCatch(reticulate::import("procova.rbridge.front_end"), error = function(error) {
    stop(
      "procova() needs the Python package procova. Install it, and set RETICULATE_PYTHON to ",
      "that Python before starting R. Python said: ", conditionMessage(error),
      call. = FALSE
    )
  })
}

# Python's errors and warnings come back as values, and are raised here as R's own.
ask_python <- function(name, ...) {
  reply <- front_end()$respond(name, list(...))
  for (message in reply$warnings) warning(message, call. = FALSE)
  if (!is.null(reply$error)) stop(errorCondition(reply$error, class = "procova_error"))
  reply$value
}

pack_column <- function(x) {
  plain <- function(kind, values, levels = character()) {
    list(kind = kind, values = as.list(as.numeric(values)), levels = as.list(enc2utf8(levels)))
  }
  if (NCOL(x) > 1 || inherits(x, "integer64")) return(list(kind = "unusable"))
  if (is.factor(x)) {
    x <- factor(x, levels = levels(x)[!is.na(levels(x))])
    return(plain(if (is.ordered(x)) "ordered" else "factor", x, levels(x)))
  }
  if (is.character(x)) {
    labels <- unique(x[!is.na(x)])
    return(plain("text", match(x, labels), labels))
  }
  if (inherits(x, c("Date", "POSIXt"))) return(plain("days", as.numeric(as.POSIXct(x)) / 86400))
  if (inherits(x, "difftime")) return(plain("numbers", as.numeric(x, units = "days")))
  if (is.logical(x)) return(plain("logical", x))
  if (is.numeric(x)) plain("numbers", x) else list(kind = "unusable")
}

pack_frame <- function(frame, role) {
  if (!is.data.frame(frame)) stop("`", role, "` must be a data frame", call. = FALSE)
  list(
    names = as.list(enc2utf8(names(frame))),
    rows = as.list(attr(frame, "row.names")),
    columns = unname(lapply(frame, pack_column))
  )
}

# The values and functions that the formula takes from its environment.
pack_scope <- function(formula, columns) {
  env <- environment(formula)
  scope <- list()
  for (name in setdiff(all.vars(formula), columns)) {
    value <- get0(name, env)
    if (is.atomic(value) && length(value)) scope[[name]] <- pack_column(value)
  }
  documented <- unlist(ask_python("documented_functions"))
  rewrite(formula, function(part) {
    name <- if (is.call(part) && is.name(part[[1]])) as.character(part[[1]]) else ""
    own <- if (grepl("^[[:alpha:].]", name)) get0(name, env, mode = "function")
    if (!is.null(own) && !(name %in% documented && from_a_package(own))) {
      scope[[name]] <<- list(kind = "function", call = python_callable(own))
    }
    part
  })
  scope
}

from_a_package <- function(f) is.primitive(f) || isNamespace(environment(f))

python_callable <- function(f) {
  force(f)
  function(arguments, keywords) {
    tryCatch(
      pack_column(do.call(f, lapply(c(as.list(arguments), keywords), unlist))),
      error = function(error) list(kind = "error", message = conditionMessage(error))
    )
  }
}

unpack_table <- function(table, label) {
  numbers <- lapply(table$columns, function(column) as.numeric(unlist(column)))
  names(numbers) <- gsub("_", ".", unlist(table$names))
  cbind(setNames(data.frame(as.character(unlist(table$index))), label), numbers)
}
