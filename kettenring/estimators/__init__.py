"""Each method on coded rows: its solution, its influence, and its fit to other weights."""
