"""Reading the manual's pages, running their examples and comparing what those print."""
