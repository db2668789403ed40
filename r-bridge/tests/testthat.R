library(testthat)
library(procova)

test_check("procova")
