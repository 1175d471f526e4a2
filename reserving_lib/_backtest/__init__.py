"""Back-tests: a method's predictions from earlier data, beside what happened."""
