"""The registry of metrics. A file declares one or several that belong together.

`base`, `derived`, `quantiles` and `settings` list none: they hold what kinds of metrics share.
"""
