# Calls that only R can make are made here, on R's own columns, and go to Python as new columns.

is_own_call <- function(expr, env, documented = unlist(ask_python("documented_functions"))) {
  name <- sub("^(base|splines|stats|survival)::", "", deparse(expr[[1]])[1])
  f <- if (is.name(expr[[1]])) get0(name, env, mode = "function")
  defined_by_user <- !is.null(f) && !is.primitive(f) && !isNamespace(environment(f))
  defined_by_user || !name %in% c(documented, "~", "(", "!")
}

has_own_call <- function(expr, env) {
  is.call(expr) && (is_own_call(expr, env) || any(vapply(as.list(expr)[-1], has_own_call, TRUE, env)))
}

refuse_on_file <- function(name) {
  refuse(name, " runs in R, so it needs a data frame. Read the file in R, and pass the frame.")
}

# Returns the formula and the frames with those calls replaced, and the calls by column name.
compute_own_calls <- function(formula, frames) {
  env <- list2env(list(), parent = environment(formula))
  documented <- unlist(ask_python("documented_functions"))
  both <- setdiff(names(frames), "participants")
  calls <- list()

  replace_calls <- function(expr, roles) {
    if (!is.call(expr)) return(expr)
    if (!is_own_call(expr, env, documented)) {
      if (is_call_to(expr, c("prog", "offset"))) roles <- both
      expr[-1] <- lapply(as.list(expr)[-1], replace_calls, roles)
      return(expr)
    }
    name <- deparse1(expr)
    used <- intersect(all.vars(expr), c(names(frames[[1]]), names(frames$participants)))
    if (!length(used)) {
      assign(name, eval(expr, env), env)
      return(as.name(name))
    }
    if (!all(used %in% names(frames[[1]]))) roles[1] <- "participants"
    for (role in roles) {
      if (is_file(frames[[role]])) refuse_on_file(name)
      if (role == "participants" && !all(used %in% names(frames[[role]]))) {
        refuse(name, " runs in R, so one frame must have all its columns")
      }
      frames[[role]][[name]] <<- compute_column(expr, frames[[role]], env, length(roles) > 1)
    }
    calls[[name]] <<- expr
    as.name(name)
  }
  formula[[2]] <- replace_calls(formula[[2]], both)
  if (length(formula) == 3) formula[[3]] <- replace_calls(formula[[3]], both[1])
  if (length(calls)) refuse_dot(formula, names(calls)[1])
  environment(formula) <- env
  list(formula = formula, frames = frames, calls = calls)
}

# The dot would take in the column that was added.
refuse_dot <- function(formula, added) {
  if ("." %in% all.vars(formula)) refuse("With ", added, ", name the columns instead of '.'")
}

compute_column <- function(expr, frame, env, shared) {
  value <- eval(expr, frame, env)
  if (NROW(value) != nrow(frame) || NCOL(value) != 1) {
    refuse(deparse1(expr), " must give one value for each row")
  }
  plain <- function(x) if (is.factor(x)) as.character(x) else as.vector(x)
  ranked <- order(xtfrm(plain(value)), na.last = NA)
  third <- ceiling(length(ranked) / 3)
  for (rows in if (shared) list(ranked[seq_len(third)], rev(ranked)[seq_len(third)])) {
    alone <- tryCatch(plain(eval(expr, frame[rows, , drop = FALSE], env)), error = function(e) NULL)
    if (!isTRUE(all.equal(alone, plain(value)[rows]))) {
      refuse(
        deparse1(expr), " depends on all the rows it is given, so it would mean one thing in the ",
        "historical data and another in the trial. Compute it as a column of both."
      )
    }
  }
  value
}

# Python cannot see into those columns, so its checks on the arm and the outcome are repeated here.
check_own_calls <- function(computed, treatment) {
  if (!length(computed$calls)) return(invisible())
  sources <- function(name) all.vars(c(computed$calls[[name]], as.name(name))[[1]])
  known <- c(names(computed$frames$trial), names(computed$frames$participants))
  columns <- function(names) intersect(unlist(lapply(names, sources)), known)
  others <- setdiff(all.vars(computed$formula[[3]]), treatment)
  outcome <- columns(all.vars(computed$formula[[2]]))
  hides_outcome <- length(outcome) && all(outcome %in% columns(others))
  if (hides_outcome || any(columns(treatment) %in% columns(others))) {
    refuse(
      "A covariate is computed from the treatment or the outcome by an R function. ",
      "Write interactions with * or :, and adjust only for baseline values."
    )
  }
}
