# Calls that only R can make are made here, on R's own columns, and go to Python as new columns.

# Returns the formula and the frames with those calls replaced, and the calls by column name.
compute_own_calls <- function(formula, frames) {
  env <- list2env(list(), parent = environment(formula))
  documented <- c(unlist(ask_python("documented_functions")), "~", "(", "!")
  calls <- list()

  is_own <- function(expr) {
    name <- sub("^(base|splines|stats|survival)::", "", deparse(expr[[1]])[1])
    f <- if (is.name(expr[[1]])) get0(name, env, mode = "function")
    defined_by_user <- !is.null(f) && !is.primitive(f) && !isNamespace(environment(f))
    defined_by_user || !name %in% documented
  }
  replace_calls <- function(expr, roles) {
    if (!is.call(expr)) return(expr)
    if (!is_own(expr)) {
      if (is_call_to(expr, c("prog", "offset"))) roles <- names(frames)
      expr[-1] <- lapply(as.list(expr)[-1], replace_calls, roles)
      return(expr)
    }
    name <- deparse1(expr)
    if (!any(all.vars(expr) %in% names(frames$trial))) {
      assign(name, eval(expr, env), env)
      return(as.name(name))
    }
    for (role in roles) {
      frames[[role]][[name]] <<- compute_column(expr, frames[[role]], env, length(roles) > 1)
    }
    calls[[name]] <<- expr
    as.name(name)
  }
  formula[[2]] <- replace_calls(formula[[2]], names(frames))
  if (length(formula) == 3) formula[[3]] <- replace_calls(formula[[3]], "trial")
  if (length(calls) && "." %in% all.vars(formula)) {
    stop("With ", names(calls)[1], " in the formula, name the columns instead of '.'", call. = FALSE)
  }
  environment(formula) <- env
  list(formula = formula, frames = frames, calls = calls)
}

compute_column <- function(expr, frame, env, shared) {
  value <- eval(expr, frame, env)
  if (NROW(value) != nrow(frame) || NCOL(value) != 1) {
    stop(deparse1(expr), " must give one value for each row", call. = FALSE)
  }
  plain <- function(x) if (is.factor(x)) as.character(x) else as.vector(x)
  ranked <- order(xtfrm(plain(value)), na.last = NA)
  third <- ceiling(length(ranked) / 3)
  for (rows in if (shared) list(ranked[seq_len(third)], rev(ranked)[seq_len(third)])) {
    alone <- tryCatch(plain(eval(expr, frame[rows, , drop = FALSE], env)), error = function(e) NULL)
    if (!isTRUE(all.equal(alone, plain(value)[rows]))) {
      stop(
        deparse1(expr), " depends on all the rows it is given, so it would mean one thing in the ",
        "historical data and another in the trial. Compute it as a column of both.",
        call. = FALSE
      )
    }
  }
  value
}

# Python cannot see into those columns, so its checks on the arm and the outcome are repeated here.
check_own_calls <- function(computed, treatment) {
  if (!length(computed$calls)) return(invisible())
  sources <- function(name) all.vars(c(computed$calls[[name]], as.name(name))[[1]])
  columns <- function(names) intersect(unlist(lapply(names, sources)), names(computed$frames$trial))
  others <- setdiff(all.vars(computed$formula[[3]]), treatment)
  outcome <- columns(all.vars(computed$formula[[2]]))
  hides_outcome <- length(outcome) && all(outcome %in% columns(others))
  if (hides_outcome || any(columns(treatment) %in% columns(others))) {
    stop(
      "A covariate is computed from the treatment or the outcome by an R function. ",
      "Write interactions with * or :, and adjust only for baseline values.",
      call. = FALSE
    )
  }
}
