# The R end of the bridge: a worker that takes requests to a script's function, and replies with
# its results. message.rs and function.rs describe what is sent. It needs no package.
#
# The script gets the global environment to itself, and nothing that it defines is seen here.
local(envir = new.env(parent = baseenv()), {
  PARTS <- c("estimate", "std_error", "lower", "upper")
  TEST_PARTS <- c("statistic", "p_value")
  MOST_NAMES <- 12

  # The fields of the next message and the count of its numbers, which follow; NULL if there is none.
  read_fields <- function(requests) {
    sizes <- readBin(requests, "integer", 2, size = 4)
    if (length(sizes) < 2) return(NULL)
    bytes <- readBin(requests, "raw", sizes[1])
    words <- readBin(bytes, "character", sum(bytes == 0))
    Encoding(words) <- "UTF-8"
    fields <- list(count = sizes[2])
    start <- 1
    while (start < length(words)) {
      size <- as.integer(words[start + 1])
      fields[[words[start]]] <- words[start + 1 + seq_len(size)]
      start <- start + 2 + size
    }
    fields
  }

  write_message <- function(replies, fields, numbers) {
    words <- character()
    for (name in names(fields)) words <- c(words, name, length(fields[[name]]), fields[[name]])
    bytes <- writeBin(enc2utf8(words), raw(), useBytes = TRUE)
    writeBin(c(length(bytes), length(numbers)), replies, size = 4)
    writeBin(bytes, replies)
    writeBin(as.double(numbers), replies)
    flush(replies)
  }

  # What the samples of a request have in common. Columns are counted from 1 here.
  layout_of <- function(fields) {
    column <- function(name) as.integer(fields[[name]]) + 1L
    parameters <- as.list(as.numeric(fields[["values"]]))
    names(parameters) <- fields[["parameters"]]
    if (length(fields[["case"]]) > 0) parameters <- c(list(case = fields[["case"]]), parameters)
    columns <- column("columns")
    names(columns) <- fields[["variables"]]
    list(
      is_test = fields[["is_test"]] == "1",
      n = as.integer(fields[["n"]]),
      width = as.integer(fields[["width"]]),
      y = column("y"),
      X = column("X"),
      Z = column("Z"),
      clusters = column("clusters"),
      columns = columns,
      texts = names(columns)[paste("labels of", names(columns)) %in% names(fields)],
      terms = fields[["terms"]],
      fields = fields,
      common = list(
        n = as.integer(fields[["n"]]),
        equation = fields[["equation"]],
        terms = fields[["terms"]],
        endogenous = fields[["endogenous"]],
        instruments = fields[["instruments"]],
        parameters = parameters,
        level = as.numeric(fields[["level"]])
      )
    )
  }

  # Reads the next sample's columns. `head` has its replication, its seed and its null.
  read_sample <- function(requests, layout, head) {
    n <- layout$n
    columns <- vector("list", layout$width)
    for (j in seq_along(columns)) columns[[j]] <- readBin(requests, "double", n)

    X <- unlist(columns[layout$X])
    attributes(X) <- list(dim = c(n, length(layout$X)), dimnames = list(NULL, layout$terms))
    Z <- as.double(unlist(columns[layout$Z]))
    attributes(Z) <- list(dim = c(n, length(layout$Z)), dimnames = list(NULL, layout$common$instruments))
    data <- columns[layout$columns]
    names(data) <- names(layout$columns)
    for (name in layout$texts) {
      labels <- layout$fields[[paste("labels of", name)]]
      data[[name]] <- droplevels(factor(labels[data[[name]] + 1], levels = labels))
    }
    attr(data, "row.names") <- .set_row_names(n)
    class(data) <- "data.frame"

    own <- list(
      y = columns[[layout$y]], X = X, Z = Z, data = data,
      replication = as.integer(head[1]), seed = as.integer(head[2])
    )
    if (layout$is_test) own$null <- structure(head[-(1:2)], names = layout$terms)
    if (length(layout$clusters) > 0) own$clusters <- as.integer(columns[[layout$clusters]]) + 1L
    c(own, layout$common)
  }

  wrong <- function(...) {
    stop(structure(list(message = paste0(...), call = NULL), class = c("wrong_result", "error", "condition")))
  }

  listed <- function(names) {
    shown <- names[seq_len(min(length(names), MOST_NAMES))]
    paste0(paste(shown, collapse = ", "), if (length(names) > MOST_NAMES) ", ...")
  }

  # The value as real numbers in a row, with any names that it has.
  numbers_of <- function(value, part) {
    if (isS4(value)) value <- as.matrix(value)
    if (!is.null(dim(value))) {
      if (length(value) != max(dim(value))) {
        wrong("`", part, "` has the shape (", paste(dim(value), collapse = ", "), "), and should be a vector")
      }
      labels <- dimnames(value)[[which.max(dim(value))]]
      value <- c(value)
      names(value) <- labels
    }
    if (is.complex(value) && all(Im(value) == 0)) value <- Re(value)
    if (!is.numeric(value) && !(is.logical(value) && all(is.na(value)))) {
      wrong("`", part, "` does not hold real numbers")
    }
    value
  }

  number_of <- function(value, part) {
    if (is.null(value)) return(NA_real_)
    value <- numbers_of(value, part)
    if (length(value) != 1) wrong("`", part, "` has ", length(value), " values where it should have one")
    as.double(value)
  }

  # A value for each term: by name if it has the terms' names, and otherwise in order.
  part_of <- function(value, part, terms) {
    out <- rep(NA_real_, length(terms))
    if (is.null(value)) return(out)
    is_by_name <- is.list(value) && !is.null(names(value))
    value <- if (is.list(value)) vapply(value, number_of, 0, part) else numbers_of(value, part)

    given <- names(value)
    places <- match(given, terms)
    places[is.na(places) & given %in% c("(Intercept)", "Intercept")] <- match("const", terms)
    if (length(places) > 0 && !anyNA(places) && !anyDuplicated(places)) {
      out[places] <- value
    } else if (is_by_name && anyNA(places)) {
      wrong("`", part, "` names `", given[is.na(places)][1], "`, which is not among the terms: ", listed(terms))
    } else if (length(value) != length(terms)) {
      wrong("`", part, "` has length ", length(value), ", but the terms are ", length(terms), ": ", listed(terms))
    } else if (any(places != seq_along(places), na.rm = TRUE)) {
      wrong("`", part, "` is for ", listed(given), ", but the terms are ", listed(terms))
    } else {
      out[] <- value
    }
    out
  }

  check_keys <- function(result, known, needed) {
    unknown <- names(result)[!names(result) %in% known]
    if (length(unknown) > 0) {
      wrong("the result has `", unknown[1], "`, which is none of ", paste(known, collapse = ", "))
    }
    if (is.null(result[[needed]])) wrong("the result has no `", needed, "`")
  }

  estimate_of <- function(result, terms) {
    if (!is.list(result)) {
      wrong("the result is of type ", class(result)[1], ", and should be a list with `estimate`")
    }
    check_keys(result, PARTS, "estimate")
    if (is.null(result[["lower"]]) != is.null(result[["upper"]])) {
      wrong("the result has only one of `lower` and `upper`")
    }
    out <- NULL
    for (part in PARTS) out <- c(out, part_of(result[[part]], part, terms))
    out
  }

  test_of <- function(result) {
    if (is.null(result) || isTRUE(result) || isFALSE(result)) {
      wrong("the result is no p-value, but NULL, TRUE or FALSE")
    }
    if (!is.list(result)) return(c(NA_real_, number_of(result, "p_value")))
    if (!inherits(result, "htest")) check_keys(result, TEST_PARTS, "p_value")
    p_value <- result[[if (inherits(result, "htest")) "p.value" else "p_value"]]
    c(number_of(result[["statistic"]], "statistic"), number_of(p_value, "p_value"))
  }

  # The calls from the one that starts with `first` down to the error, which is being signalled.
  traceback_of <- function(error, calls, first) {
    starts <- vapply(calls, function(call) deparse(call[[1]])[1], "")
    handlers <- which(starts %in% c(".handleSimpleError", "(function (error) "))
    kept <- seq_along(calls) >= match(first, starts, nomatch = 1) & seq_along(calls) < min(handlers, length(calls))
    lines <- c("Traceback (most recent call last):", paste(" ", utils::limitedLabels(calls[kept], 100)))
    paste(c(lines, paste("Error:", conditionMessage(error))), collapse = "\n")
  }

  # Calls the function on each sample of a request, as the samples arrive.
  reply <- function(script, fields, requests, replies) {
    layout <- layout_of(fields)
    terms <- layout$terms
    head_size <- 2 + length(terms)
    count <- fields[["count"]] %/% (head_size + layout$width * layout$n)
    heads <- matrix(readBin(requests, "double", count * head_size), head_size)
    results <- matrix(NA_real_, if (layout$is_test) length(TEST_PARTS) else length(PARTS) * length(terms), count)
    failures <- list(failed = integer(), reasons = character(), traceback = character())

    note_calls <- function(error) {
      if (length(failures$failed) == 0 && !inherits(error, "wrong_result")) {
        failures$traceback <<- traceback_of(error, sys.calls(), "script")
      }
    }
    note_failure <- function(error) {
      failures$failed <<- c(failures$failed, done - 1L)
      failures$reasons <<- c(failures$reasons, paste(conditionMessage(error), collapse = " "))
    }
    # Handlers are slow to set up, so one pair serves until an error ends it.
    done <- 0L
    while (done < count) {
      tryCatch(error = note_failure, withCallingHandlers(error = note_calls, {
        while (done < count) {
          done <- done + 1L
          sample <- read_sample(requests, layout, heads[, done])
          set.seed(sample$seed)
          result <- script(sample)
          results[, done] <- if (layout$is_test) test_of(result) else estimate_of(result, terms)
        }
      }))
    }
    write_message(replies, failures, results)
  }

  # A script's function, or why there is none.
  load <- function(fields) {
    source <- fields[["source"]]
    name <- fields[["function"]]
    # Whatever the script draws as it loads is the same in every worker.
    set.seed(0)
    tryCatch(error = function(error) paste0("loading it failed\nError: ", conditionMessage(error)), {
      file <- srcfilecopy(basename(fields[["path"]]), source)
      eval(parse(text = source, srcfile = file, keep.source = TRUE, encoding = "UTF-8"), globalenv())
      get0(name, globalenv(), mode = "function", inherits = FALSE, ifnotfound = paste0("it defines no function `", name, "`"))
    })
  }

  # The life of a worker. Its first message has the script, and each further one a batch of samples.
  serve <- function() {
    Sys.unsetenv("SIMEQ_BRIDGE")
    options(warn = 1)
    # No connection is open while the script loads, since it may close them all.
    requests <- file("/dev/fd/3", "rb", raw = TRUE)
    fields <- read_fields(requests)
    close(requests)
    script <- load(fields)

    requests <- file("/dev/fd/3", "rb", raw = TRUE)
    replies <- file("/dev/fd/4", "wb", raw = TRUE)
    write_message(replies, list(fault = if (is.character(script)) script else character()), numeric())
    while (is.function(script) && !is.null(fields <- read_fields(requests))) {
      reply(script, fields, requests, replies)
    }
  }

  invisible(serve())
})
