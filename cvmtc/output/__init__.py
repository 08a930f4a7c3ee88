"""One writer for every command: tables for people, CSV, JSON, Markdown and LaTeX."""
