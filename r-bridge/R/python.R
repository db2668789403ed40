# The passage to Python. Its other end is procova/rbridge/front_end.py.

front_end <- function() {
  tryCatch(reticulate::import("procova.rbridge.front_end"), error = function(error) {
    refuse(
      "This needs the Python package procova. Install it, and set RETICULATE_PYTHON to ",
      "that Python before starting R. Python said: ", conditionMessage(error)
    )
  })
}

refuse <- function(...) stop(errorCondition(paste0(...), class = "procova_error"))

caution <- function(...) warning(warningCondition(paste0(...), class = "procova_warning"))

# Python's errors and warnings come back as values, and are raised here as R's own.
ask_python <- function(request, ...) {
  reply <- front_end()$respond(request, list(...))
  classes <- function(raised, kind) {
    unique(c(class_from_python(raised$class), paste0("procova_", kind)))
  }
  for (each in reply$warnings) {
    warning(warningCondition(each$message, class = classes(each, "warning")))
  }
  if (!is.null(reply$error)) {
    stop(errorCondition(reply$error$message, class = classes(reply$error, "error")))
  }
  reply$value
}

# DataError becomes procova_data_error.
class_from_python <- function(name) {
  paste0("procova", tolower(gsub("(?<![A-Z])([A-Z])", "_\\1", sub("^Procova", "", name), perl = TRUE)))
}

# Call a method of `object` in Python, or with NULL a function. An argument that is NULL is left out.
call_python <- function(object, name, arguments = list(), scope = list()) {
  if (sum(nzchar(names(arguments))) < length(arguments)) {
    refuse("Name each option, as in contrast = \"ratio\"")
  }
  if (anyDuplicated(names(arguments))) {
    refuse("`", names(arguments)[duplicated(names(arguments))][1], "` is given twice")
  }
  arguments <- Filter(Negate(is.null), arguments)
  reply <- ask_python(
    "call",
    target = if (!is.null(object)) python_of(object),
    name = name,
    arguments = Map(pack_argument, arguments, names(arguments)),
    scope = lapply(scope, pack_column)
  )
  if (!identical(reply$kind, "result")) return(unpack(reply))
  # The recipe is plain R, so saveRDS() keeps it. The Python object it cannot keep.
  recipe <- list(object = object, name = name, arguments = arguments, scope = scope)
  kept <- list(recipe = recipe, live = list2env(reply["python"], parent = emptyenv()))
  structure(
    c(lapply(reply$fields, unpack), kept),
    class = c(class_from_python(reply$class), "procova_result")
  )
}

is_result <- function(x) inherits(x, c("procova", "procova_result"))

# Its own arguments start with a dot, so that no option of the user's can match them.
call_method <- function(.object, .name, ...) {
  if (!is_result(.object)) {
    refuse("The first argument must be a result from this package, such as a fit from procova()")
  }
  call_python(.object, .name, list(...))
}

# A result that was restored from a file is made again from its recipe, once.
# A pickle would not do: it opens in one release only, and lacks the columns that were not analysed.
python_of <- function(object) {
  front_end()
  live <- object[["live"]]
  if (is.null(live)) refuse("This fit was saved by an earlier release, without its data. Fit it again.")
  if (reticulate::py_is_null_xptr(live$python)) {
    again <- suppressWarnings(do.call(call_python, object$recipe))
    check_remade(object, again)
    live$python <- again$live$python
  }
  live$python
}

check_remade <- function(saved, again) {
  for (part in c("table", "effect")) {
    old <- saved[[part]]
    if (!isTRUE(all.equal(as.list(old), as.list(again[[part]])[names(old)], tolerance = 1e-6)) &&
        !is.null(old)) {
      refuse(
        "This result was restored from a file, and the same call now gives other numbers. Python's ",
        "packages have probably changed. Use those that made it, or run the analysis again."
      )
    }
  }
  if (!identical(saved[["fingerprint"]], again[["fingerprint"]])) {
    caution(
      "This model was restored from a file and learned again, and its fingerprint has changed. ",
      "To lock a model, use save_model()."
    )
  }
}
