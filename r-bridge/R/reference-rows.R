# Which rows are analysed. Missing values are settled before any knot or centre is learned.

is_call_to <- function(expr, names) {
  is.call(expr) && sub(".*::", "", deparse(expr[[1]])[1]) %in% names
}

# Apply `change` to every part of an expression, the innermost first.
rewrite <- function(expr, change) {
  if (is.call(expr)) expr[-1] <- lapply(as.list(expr)[-1], rewrite, change)
  change(expr)
}

variables_of <- function(terms) as.list(attr(terms, "variables"))[-1]

columns_of <- function(variables, data) {
  intersect(unlist(lapply(variables, all.vars)), names(data))
}

# A variable such as ifelse(is.na(x), 0, x) may have a value where its columns have none.
has_values <- function(variables, data, env) {
  each <- lapply(variables, function(variable) {
    given <- complete.cases(data[columns_of(list(variable), data)])
    if (all(given) || !any(c("is.na", "ifelse", "%in%", "&", "|") %in% all.names(variable))) {
      return(given)
    }
    given | complete.cases(suppressWarnings(eval(variable, data, env)))
  })
  Reduce(`&`, each, rep(TRUE, nrow(data)))
}

kept_rows <- function(data, essential, covariates, missing, env) {
  kept <- has_values(c(essential, if (missing != "impute") covariates), data, env)
  if (missing == "raise" && !all(kept)) stop("values are missing in ", sum(!kept), " rows")
  kept
}

# Each covariate column's mean, or its most common value if it is used as codes.
learn_fills <- function(data, covariates) {
  as_levels <- character()
  makers <- c("factor", "as.factor", "as.character", "ordered", "relevel", "interaction", "C")
  for (variable in covariates) {
    rewrite(variable, function(part) {
      if (is_call_to(part, makers)) {
        as_levels <<- c(as_levels, as.character(Filter(is.name, as.list(part)[-1])))
      }
      if (is_call_to(part, c(makers, "==", "!=", "<", "<=", ">", ">=", "%in%"))) {
        few <- function(name) length(unique(na.omit(data[[name]]))) <= 10
        as_levels <<- c(as_levels, Filter(few, columns_of(list(part), data)))
      }
      part
    })
  }
  sapply(columns_of(covariates, data), simplify = FALSE, function(name) {
    values <- data[[name]][!is.na(data[[name]])]
    if (is.numeric(values) && !name %in% as_levels) return(mean(values))
    distinct <- sort(unique(values))
    distinct[which.max(tabulate(match(values, distinct)))]
  })
}

record_of <- function(name) paste0(".missing.", name)

# Record the missing values, for is.na() to read, and fill them in if that was asked for.
fill_in <- function(data, fills, missing) {
  for (name in names(fills)) {
    gaps <- is.na(data[[name]])
    data[[record_of(name)]] <- gaps
    if (missing != "impute" || !any(gaps)) next
    value <- if (is.factor(fills[[name]])) as.character(fills[[name]]) else fills[[name]]
    if (is.factor(data[[name]])) levels(data[[name]]) <- union(levels(data[[name]]), value)
    data[[name]][gaps] <- value
  }
  data
}
