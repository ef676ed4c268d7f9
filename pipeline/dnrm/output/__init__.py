"""What is made from results for people to read, tables and the report, and which files they may replace."""
