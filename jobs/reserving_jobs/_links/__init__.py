"""The tables that join several runs, made again whenever one of those runs changes."""
