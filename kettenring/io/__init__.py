"""From files, frames and streams to chunks of rows."""
