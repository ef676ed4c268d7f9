"""What is made from results for people to read: tables, figures and the report."""
