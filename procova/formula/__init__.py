"""Formula text and a frame in, checked float arrays out, with the meaning they have in R."""
