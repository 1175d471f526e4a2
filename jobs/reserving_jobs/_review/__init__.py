"""The review page: judgement is chosen in a browser, and saved as entries or into the file."""
