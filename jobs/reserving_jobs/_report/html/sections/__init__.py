"""The report's sections: a portfolio, a line, and one module for each subject in them."""
