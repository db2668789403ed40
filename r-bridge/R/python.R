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

# haven keeps SPSS's declared missing values as codes, and is.na() knows them only once it is loaded.
without_declared_missing <- function(x) {
  if (!is.object(x) || !is.atomic(x) || is.factor(x)) return(x)
  values <- as.vector(unclass(x))
  gaps <- is.na(x) | values %in% attr(x, "na_values", exact = TRUE)
  limits <- attr(x, "na_range", exact = TRUE)
  if (!is.null(limits)) gaps <- gaps | (values >= limits[1] & values <= limits[2])
  values[gaps] <- NA
  if (!inherits(x, "haven_labelled")) attributes(values) <- attributes(x)
  values
}

pack_column <- function(x) {
  plain <- function(kind, values, levels = character()) {
    list(kind = kind, values = as.list(as.numeric(values)), levels = as.list(enc2utf8(levels)))
  }
  # An S4 object's stored numbers may not be its values: a Period stores only seconds.
  if (NCOL(x) > 1 || isS4(x) || inherits(x, "integer64")) return(list(kind = "unusable"))
  x <- without_declared_missing(x)
  if (is.factor(x)) {
    labels <- replace(levels(x), is.na(levels(x)), "<NA>") # addNA() made it a level
    return(plain(if (is.ordered(x)) "ordered" else "factor", x, labels))
  }
  if (is.character(x)) {
    labels <- unique(x[!is.na(x)])
    return(plain("text", match(x, labels), labels))
  }
  if (inherits(x, "Date")) return(plain("days", x))
  if (inherits(x, c("POSIXt", "difftime"))) return(plain("numbers", x))
  if (is.logical(x)) return(plain("logical", x))
  if (is.numeric(x)) plain("numbers", x) else list(kind = "unusable")
}

pack_frame <- function(frame) {
  list(
    names = as.list(enc2utf8(names(frame))),
    rows = as.list(attr(frame, "row.names")),
    columns = unname(lapply(frame, pack_column))
  )
}

# The values that the formula takes from its environment.
pack_scope <- function(formula, columns) {
  values <- sapply(setdiff(all.vars(formula), columns), get0, environment(formula), simplify = FALSE)
  lapply(Filter(function(value) is.atomic(value) && length(value), values), pack_column)
}

unpack_table <- function(table, label) {
  numbers <- lapply(table$columns, function(column) as.numeric(unlist(column)))
  names(numbers) <- gsub("_", ".", unlist(table$names))
  cbind(setNames(data.frame(as.character(unlist(table$index))), label), numbers)
}
