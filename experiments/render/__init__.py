"""Write views out: to the console, as a page, as LaTeX and as figures."""
