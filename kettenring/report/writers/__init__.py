"""One writer a format. Each takes the same blocks of plain text, and does its own escaping."""
