"""Results as sections, tables and charts of plain data, for the console and the report."""
