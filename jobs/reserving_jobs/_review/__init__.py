"""The review page: judgement is chosen in a browser, and saved into the configuration."""
