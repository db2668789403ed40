"""The studies of "Fit CATE Once" (arXiv:2605.09116), and those of our own defaults."""
