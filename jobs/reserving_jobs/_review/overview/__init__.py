"""The month as a whole: its lines, the entries that wait, and its runs. No server is needed."""
