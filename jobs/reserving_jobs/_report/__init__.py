"""The report to sign, and the workbook of its tables."""
