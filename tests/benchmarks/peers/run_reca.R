# Time an installed Reca on one of its own input files. Called by compare.py; worker.py describes
# the arguments and the output.
#
# The files hold the terms and ages of the matching analysis.toml, but for cod's CAR. Reca's priors
# cannot be set, it rounds the time of year up to a month, and delta.age stays at its default, which
# it needs for ages that were never seen.

suppressPackageStartupMessages(library(Reca))

arguments <- commandArgs(trailingOnly = TRUE)
output <- arguments[2]
run <- setNames(as.list(as.integer(arguments[3:6])), c("chains", "warmup", "draws", "seed"))
spatial <- identical(arguments[7], "car")

as_analysed <- function(part) {
  if (spatial) part$info["spatial", "CAR"] <- 1
  # Reca would resample hauls that came in parts; the CSV files hold each fish once.
  part$DataMatrix$partnumber <- 1
  part
}

run_chain <- function(attempt) {
  input <- new.env()
  load(arguments[1], input)
  input$AgeLength <- as_analysed(input$AgeLength)
  input$WeightLength <- as_analysed(input$WeightLength)
  settings <- modifyList(input$GlobalParameters, list(
    burnin = run$warmup, nSamples = run$draws, thin = 1, caa.burnin = 0, delta.age = 0.001,
    seed = 1000 * run$seed + attempt, resultdir = output, fitfile = "fit", predictfile = "catch"
  ))
  eca.estimate(input$AgeLength, input$WeightLength, input$Landings, settings)
  # One length class spares Reca the catch-at-length, which is not compared.
  settings$lengthresCM <- settings$maxlength
  eca.predict(input$AgeLength, input$WeightLength, input$Landings, settings)
}

as_table <- function(catch, chain) {
  data.frame(
    chain = chain,
    expand.grid(age = catch$AgeCategories, draw = seq_len(run$draws)),
    number = c(colSums(catch$TotalCount)),
    mean_length = c(catch$MeanLength),
    mean_weight = c(catch$MeanWeight)
  )
}

# Reca stops when it draws an absurd effect for a level with few samples or none, as it can on
# herring. Such a chain is run again from the next seed, and its time is forgiven.
chains <- list()
used <- 0
failed <- 0
while (length(chains) < run$chains) {
  start <- proc.time()
  catch <- try(run_chain(length(chains) + failed + 1))
  if (inherits(catch, "try-error")) {
    failed <- failed + 1
    if (failed > run$chains + 1) stop("too many chains failed")
  } else {
    used <- used + (proc.time() - start)
    chains <- c(chains, list(catch))
  }
}

draws <- do.call(rbind, Map(as_table, chains, seq_along(chains)))
write.csv(draws, file.path(output, "draws.csv"), row.names = FALSE)
cpu <- sum(used[c("user.self", "sys.self", "user.child", "sys.child")])
seconds <- data.frame(wall = used[["elapsed"]], cpu = cpu)
write.csv(seconds, file.path(output, "seconds.csv"), row.names = FALSE)
if (failed) cat(failed, "chain(s) failed and were replaced, untimed", file = file.path(output, "note.txt"))
